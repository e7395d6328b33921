"""What people look at: Grafana and Prometheus provisioning, the live page and reports."""
