"""What differs between stacks that ran the same cases, and whether old defaults restore the iterations."""

from collections.abc import Sequence

from harness.base.wording import counted, listed
from harness.stacks.changes import changed_settings, stack_pairs
from harness.store.records import Record
from reports.comparing import comparison
from reports.content import Cell, Part, Table
from reports.text.escaping import slug

_THRESHOLD = 0.1
Pairs = Sequence[tuple[Record, Record]]


def _settings(pairs: Pairs, names: tuple[str, str]) -> list[Table]:
    solvers: dict[tuple[str, str, str], list[str]] = {}
    for old, new in pairs:
        for option, values in changed_settings(old, new).items():
            solvers.setdefault((f"-{option}", *values), []).append(new.case.solver)
    rows: list[list[Cell | str]] = [[*key, ", ".join(dict.fromkeys(own))] for key, own in solvers.items()]
    caption = "The settings that PETSc resolved differently."
    name = slug(f"stack-settings-{names[0]}-{names[1]}")
    return [Table(name, caption, ["option", *names, "solvers"], rows, 4)] if rows else []


def _cause(old: Record, new: Record) -> str | None:
    """Say only what was measured."""
    if not (old.solve and new.solve) or (before := old.solve.iterations) == (after := new.solve.iterations):
        return None
    said = (
        f"{new.case.label()} takes {counted(after, 'iteration')} on {new.provenance.stack}, against {before}."
    )
    restored = new.restored if new.restored and new.restored.stack == old.provenance.stack else None
    if not restored:
        if not (old.settings and new.settings):
            return said
        added = [f"-{name}" for name in new.settings if name not in old.settings]
        return f"{said} No setting that both stacks have differs, so no default could be put back." + (
            f" The new stack has {counted(len(added), 'further option')}, such as {listed(added[:3])}."
            if added
            else ""
        )
    options = " ".join(f"-{name} {value}" for name, value in restored.options.items())
    if restored.iterations == before:
        return f"{said} The old setting `{options}` restores {before}."
    if restored.iterations is None:
        return f"{said} With the old setting `{options}`, the solver fails."
    return f"{said} The old setting `{options}` does not restore that: it then takes {restored.iterations}."


def stack_parts(records: Sequence[Record]) -> list[Part]:
    parts = []
    for names, pairs in stack_pairs(records).items():
        comparable = [pair for pair in pairs if "unsuitable" not in (pair[0].status, pair[1].status)]
        changes = [comparison.change_of(*pair, _THRESHOLD) for pair in comparable]
        text = [comparison.versions_sentence(pairs) or "The two stacks have the same versions."]
        text += dict.fromkeys(
            f"PETSc read the option -{name} of {new.case.solver} on {names[0]}, but ignores it on {names[1]}."
            for old, new in pairs
            for name in new.unused_options
            if old.solve and name not in old.unused_options
        )
        text += filter(None, (_cause(*pair) for pair in pairs))
        if left_out := len(pairs) - len(comparable):
            text.append(f"On one of the stacks, the solver is unsuitable in {counted(left_out, 'case')}.")
        text.append(comparison.conclusion(changes))
        title = f"From stack {names[0]} (A) to stack {names[1]} (B)"
        table = comparison.table(slug(f"stacks-{names[0]}-{names[1]}"), f"{title}.", changes)
        parts.append(Part(title, text, tables=([table] if changes else []) + _settings(pairs, names)))
    return parts
