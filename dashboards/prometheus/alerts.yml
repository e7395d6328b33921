groups:
  - name: codedcache
    rules:
      - alert: CodedcacheWorkerDown
        expr: up{job="codedcache"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "Prometheus cannot reach the worker {{ $labels.instance }}."
          description: Check that it runs, and that its --web-host is one that Prometheus can reach.

      - alert: CodedcacheWorkerStalled
        expr: codedcache_healthy == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The worker {{ $labels.instance }} runs, but is not reading requests."
          description: Its /healthz names the cause.

      # Dropping the instance label keeps one history for a partition that moves between workers.
      - record: job_partition:codedcache_lag_records:max
        expr: max by (job, partition) (codedcache_lag_records)

      - alert: CodedcacheLagGrowing
        expr: >-
          job_partition:codedcache_lag_records:max > 100
          and deriv(job_partition:codedcache_lag_records:max[5m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Partition {{ $labels.partition }} is {{ $value | humanize }} records behind, and losing ground."
          description: Score fewer policies, lower --max-tracked, or spread the cells over more workers.

      - alert: CodedcacheRequestsRejected
        expr: sum by (job, cell, code) (increase(codedcache_rejected_total[5m])) > 0
        labels:
          severity: warning
        annotations:
          summary: "Requests were rejected with the code {{ $labels.code }} in the last 5 minutes."
          description: "`codedcache tail rejected` prints each one with its reason."

      - alert: CodedcacheCheckpointStale
        expr: max by (job, partition) (codedcache_checkpoint_age_seconds) > 300
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "Partition {{ $labels.partition }} has had no checkpoint for {{ $value | humanizeDuration }}."
          description: A restart must read everything since then again. The worker's log should say why.
