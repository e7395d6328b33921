apiVersion: 1

providers:
  - name: codedcache
    type: file
    options:
      path: /etc/codedcache/dashboards
