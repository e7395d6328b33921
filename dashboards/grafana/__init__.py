"""The source of the Grafana dashboards in json/. Only building them needs grafana-foundation-sdk."""
