"""The operations dashboard: whether the workers keep up."""

from grafana_foundation_sdk.builders import dashboard

from dashboards.grafana.parts import IN_CELL, UNIT, amounts, board, chart, tile

_CELLS = f"{{{IN_CELL}}}"
_POLICIES = f'{{{IN_CELL}, policy=~"$policy"}}'
_WORKERS = "and on (job, instance) codedcache_healthy"


def operations() -> dashboard.Dashboard:
    latency = "sum by (le) (rate(codedcache_round_latency_seconds_bucket[$__rate_interval]))"
    panels = [
        tile(
            "Healthy workers",
            "Workers whose /healthz passes.",
            "locale",
            "sum(codedcache_healthy) or vector(0)",
        ),
        tile("Cells", "Cells that the workers serve.", "locale", "sum(codedcache_cells)"),
        tile(
            "Rejected in all",
            "Requests rejected since the first record. `codedcache tail rejected` prints them.",
            "locale",
            f"sum(codedcache_rejected_total{_CELLS})",
        ),
        tile(
            "Alerts firing",
            "Firing alerts of the rules in alerts.yml.",
            "locale",
            'count(ALERTS{alertname=~"Codedcache.*", alertstate="firing"}) or vector(0)',
        ),
        chart(
            "Requests",
            "Requests accepted in each cell.",
            "reqps",
            {"{{cell}}": f"sum by (cell) (rate(codedcache_requests_total{_CELLS}[$__rate_interval]))"},
        ).min(0),
        chart(
            "Rejects",
            "Requests rejected, by the kind of reason.",
            "reqps",
            {"{{code}}": f"sum by (code) (rate(codedcache_rejected_total{_CELLS}[$__rate_interval]))"},
        ).min(0),
        chart(
            "Skipped lines",
            "With `--format log`, lines that are no requests, such as a POST or a 404, over all cells.",
            "suffix: lines/s",
            {"{{reason}}": "sum by (reason) (rate(codedcache_skipped_total[$__rate_interval]))"},
        ).min(0),
        chart(
            "Lag",
            "Input records that no worker has read yet. One record can hold many requests.",
            "suffix: records",
            {"partition {{partition}}": "max by (partition) (codedcache_lag_records)"},
        ).min(0),
        chart(
            "Wait for a transaction",
            "How long a producer's open transaction has kept the records behind it from being read.",
            "s",
            {"partition {{partition}}": "max by (partition) (codedcache_transaction_wait_seconds)"},
        ).min(0),
        chart(
            "Round latency",
            "From fetching a round's last request to handing its outputs to the producer, over all cells.",
            "s",
            {
                "median": f"histogram_quantile(0.5, {latency})",
                "99th percentile": f"histogram_quantile(0.99, {latency})",
            },
        ).min(0),
        chart(
            "Checkpoint age",
            "Time since a partition's last checkpoint. It is 0 while the checkpoint holds all that was read.",
            "s",
            {"partition {{partition}}": "max by (partition) (codedcache_checkpoint_age_seconds)"},
        ).min(0),
        amounts(
            "Traffic",
            "What the server sends each second under each policy, summed over the cells. "
            "Under the paper's scheme, also what one cache fetches to follow the policy.",
            {
                legend: f"sum by (policy) (rate(codedcache_{counter}_total{_POLICIES}[$__rate_interval]))"
                for legend, counter in (
                    ("{{policy}}", f"sent_{UNIT}"),
                    ("{{policy}} refill", "refilled_files"),
                )
            },
            per_second=True,
        ).min(0),
        chart(
            "Memory",
            "Each worker's resident memory. Only Linux reports it.",
            "bytes",
            {"{{instance}}": f"process_resident_memory_bytes {_WORKERS}"},
        ).min(0),
        chart(
            "CPU",
            "Each worker's CPU time, where 100% is one core. Only Linux reports it.",
            "percentunit",
            {"{{instance}}": f"rate(process_cpu_seconds_total[$__rate_interval]) {_WORKERS}"},
        ).min(0),
    ]
    return board("operations", "Whether the workers keep up.", panels, one_cell=False)
