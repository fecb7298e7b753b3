"""What the report concludes, as the rows of `export --kind verdicts`."""

from collections.abc import Sequence

from harness.store.dataset import Dataset
from harness.store.ranking import Race, races, verdicts
from harness.store.records import Record
from harness.store.rows import Row

COLUMNS = [
    *("problem", "mesh", "nu", "ranks", "fastest", "runner_up", "factor", "factor_low", "factor_high"),
    *("paired", "relative_tolerance", "atol", "rtol", "delta", "machine", "setting", "nodes", "params"),
]


def row(verdict: Race) -> Row:
    record, lead = verdict.items[0].record, verdict.lead
    low, high = (lead and lead.interval) or (None, None)
    values = vars(record.case) | {
        "fastest": list(verdict.fastest),
        "runner_up": verdict.runner_up,
        "factor": lead and lead.value,
        "factor_low": low,
        "factor_high": high,
        "paired": lead and lead.paired,
        "relative_tolerance": verdict.accuracy,
        "machine": record.provenance.machine,
        "setting": verdict.setting,
        "params": verdict.items[0].params,
        "nodes": record.provenance.nodes,
    }
    return {name: values[name] for name in COLUMNS}


def of(records: Sequence[Record]) -> list[Race]:
    return verdicts(races(Dataset.of(records).solves))
