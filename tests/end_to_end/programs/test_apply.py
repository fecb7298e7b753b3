"""The preloaded library changes no answer, on one rank and on several, whatever the choice."""

import ctypes
import functools
import json
import re
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import petsc4py
import pytest
from programs import LU, PROGRAMS, choice, compiled, numbers, plain, preloaded, program

from harness.base.compiling import compile_command
from harness.base.output import Output
from harness.formats.recording import read_solvers
from normalbench.programs.checking import Checker, Entry
from normalbench.programs.results import ResultSource, read_results
from normalbench.programs.running import LIBRARY, PRIVATE, TRACER

# The loose tolerances must not reach a program that asks for more.
CHOICES = {
    "iterative": {"ksp_type": "bcgs", "pc_type": "bjacobi", "ksp_rtol": "1e-3", "ksp_max_it": "500"},
    "direct": LU | {"ksp_atol": "0.0", "unused_option": "1"},
    "wrong": {"ksp_type": "preonly", "pc_type": "jacobi", "ksp_rtol": "0.5"},
    "refused": {"pc_type": "absent"},
}
REPLACED = [
    "assembly_by_a_dm",
    "absolute_tolerance",
    "tolerance_relative_to_the_guess",
    "direct_with_a_loose_rtol",
    "callbacks",
    "monitor_that_builds_the_solution",
    "solution_over_the_rhs",
    "changing_block",
    "changing_size_pattern_and_distribution",
    "preconditioner_applied_later",
    "subdomain_solvers",
    "first_rank_alone",
    "transposed",
    "many_columns",
    "early_set_up",
    "early_set_up_as_a_test",
]
HARD_FOR_SOME_CHOICES = [
    "penalty_rows",
    "missing_diagonal",
    "null_space",
    "entries_changed_in_place",
    "sealed",
]
HARD_FOR_SOME_CHOICES += ["least_iterations", "field_of_a_split", "singular_with_scaled_unknowns"]
# With a word of the reason, and the number of solves that are replaced before that is known.
LEFT_ALONE = {
    "zero_and_tiny_rhs": ("right-hand side", 1),
    "undeclared_null_space": ("no null space", 0),
    "kept_factors": ("earlier matrix", 1),
    "explicit_transpose": ("transpose", 0),
    "early_factors_of_an_old_matrix": ("earlier matrix", 0),
    "inertia": ("inertia", 1),
    "factors_held_early": ("factor matrix", 0),
    "singular_values": ("singular values", 0),
    "history": ("history", 0),
    "own_test": ("convergence test", 0),
    "five_iterations": ("fixed number", 0),
    "no_norm": ("fixed number", 0),
    "low_limit_that_is_not_reached": ("limit", 1),
    "one_application": ("once", 0),
    "preconditioner_that_transforms_the_system": ("matrix-free", 0),
    "trust_region": ("not known to solve", 0),
    "radius_from_a_deleted_option": ("keeps to a trust region", 0),
    "becomes_singular": ("no null space", 1),
    "shifted_factors": ("not known to be an exact", 0),
    "one_triangle": ("not known to be an exact", 0),
    "null_pivots": ("not known to be an exact", 0),
    "krylov_around_factors": ("save nothing", 0),
}
HABITS = [sys.executable, PROGRAMS / "habits.py", *REPLACED, *HARD_FOR_SOME_CHOICES, *LEFT_ALONE]
HABITS += ["error_if_not_converged"]


def assert_same_answers(result, answers):
    assert result.status == 0, result.err
    for name, found in json.loads(result.out).items():
        assert found == pytest.approx(answers[name], rel=1e-8, abs=1e-9), name


def solvers_in(log):
    return {each.name: each for each in read_solvers(log)}


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    """The habits' own answers on so many ranks, and the keys of their solvers."""

    @functools.cache
    def on(ranks):
        alone = plain("mpiexec", "-n", ranks, *HABITS)
        assert alone.status == 0, alone.err
        log = tmp_path_factory.mktemp("own")
        assert_same_answers(preloaded(*HABITS, ranks=ranks, log=log, disk_limit=10**8), json.loads(alone.out))
        return json.loads(alone.out), {name: each.settings.key for name, each in solvers_in(log).items()}

    return on


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("kind", CHOICES)
@pytest.mark.usefixtures("one_core")
def test_every_habit_keeps_its_answers(own, kind, ranks, tmp_path):
    answers, keys = own(ranks)
    choices = [choice(key, CHOICES[kind], name) for name, key in keys.items()]
    result = preloaded(*HABITS, choices=choices, ranks=ranks, log=tmp_path)
    assert_same_answers(result, answers)

    calls = {name: each.calls for name, each in solvers_in(tmp_path).items()}
    every = [call for each in calls.values() for call in each]
    replaced, fell_back = sum(call.replaced for call in every), sum(call.fell_back for call in every)
    solves = len(every) + 1  # The one that raises an error is not in the log.
    assert f"replaced {replaced} of the tuned solvers' {solves} solves, and {fell_back} fell" in result.err
    if kind in ("wrong", "refused"):
        assert not any(call.replaced for name in REPLACED for call in calls[name])
        assert (
            "residual was too" if kind == "wrong" else "Unable to find requested PC type absent"
        ) in result.err
        return
    for name in REPLACED:
        assert all(call.replaced for call in calls[name]), (name, result.err)
    for name, (reason, count) in LEFT_ALONE.items():
        assert re.search(rf"{name}: \d+ \w+ left alone, because .*{reason}", result.err), name
        assert sum(call.replaced or call.fell_back for call in calls[name]) == count, name
    if kind == "iterative":
        assert calls["null_space"][0].replaced
        assert re.search(r"missing_diagonal: 1 fell back, because PETSc .*missing diagonal", result.err)
    else:
        assert calls["penalty_rows"][0].replaced


def test_errors_deep_inside_a_chosen_solver_neither_hang_nor_disarm_the_programs_own(own):
    """One rank's block fails in the middle of a parallel solve, and another choice inside KSPSetUp."""
    answers, keys = own(3)
    broken = {
        "missing_diagonal": {"ksp_type": "fgmres", "pc_type": "ksp", "ksp_pc_type": "asm", "ksp_max_it": "3"},
        "solution_over_the_rhs": {"ksp_type": "cg", "ksp_pc_side": "right"},
    }
    names = [*broken, "error_if_not_converged"]
    choices = [choice(keys[name], options) for name, options in broken.items()]
    result = preloaded(*HABITS[:2], *names, choices=choices, ranks=3)
    assert_same_answers(result, answers)
    assert "missing diagonal" in result.err
    assert "does not support" in result.err


@pytest.fixture(scope="module")
def heat(tmp_path_factory):
    return compiled("heat.c", tmp_path_factory.mktemp("heat") / "heat")


def test_ranks_with_different_choices_end_with_a_message(heat):
    other = ["env", "NORMALBENCH_CHOICES=a\tb\t-c", heat]
    result = preloaded("mpiexec", "-n", 1, heat, ":", "-n", 1, *other, choices=[choice("heat_/1/1", LU)])
    assert result.status != 0
    assert "the ranks have different values" in result.err


def test_a_choice_is_deaf_to_the_programs_options_and_adds_nothing_to_its_output(heat):
    command = [heat, "-options_left", "-pc_type", "absent", "-mat_mumps_icntl_4", 3]
    command += ["-heat_pc_type", "bjacobi", "-heat_sub_pc_type", "sor"]
    alone, applied = plain(*command), preloaded(*command, choices=[choice("heat_/1/1", LU)])
    assert applied.out.splitlines()[1:] == alone.out.splitlines()[1:]
    assert numbers(applied) == pytest.approx([0, numbers(alone)[1]], rel=1e-6)


def test_a_choice_of_format_1_applies_on_any_number_of_ranks(heat):
    result = preloaded(heat, choices=[choice("heat_/1/1", LU), choice("gone_/1/1", LU, "gone")], ranks=3)
    assert "replaced 12 of the tuned solvers' 12 solves" in result.err
    assert "gone: rank 0 never called this solver" in result.err


SCRIPT = f"""
import sys
sys.path.insert(0, {str(PROGRAMS)!r})
from habits import PETSc, laplacian, matrix, vectors

def iterations(n):
    ksp, (x, b) = PETSc.KSP().create(), vectors(A := matrix(laplacian(n)))
    ksp.setOperators(A)
    ksp.solve(b, x)
    return ksp.getIterationNumber()

first = iterations(9) if sys.argv[1:] else -1
second = iterations(10)
third = iterations(11)
print(first, second, third)
"""


def were_replaced(result):
    assert result.status == 0, result.err
    return [count == 0 for count in numbers(result)]


def test_a_python_solver_keeps_its_choice_through_edits_and_no_other_gets_it(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    preloaded(sys.executable, script, log=tmp_path)
    tuned = [choice(read_solvers(tmp_path)[0].settings.key, LU)]
    edited = SCRIPT.replace("(10)", "(14)  # Finer.").replace(
        "    ksp.solve", "    b.scale(2)\n    ksp.solve"
    )
    with_a_twin = SCRIPT.replace("\ndef", "\ndef unused(ksp, b, x):\n    ksp.solve(b, x)\n\ndef")
    for text in (f"import os\n\n{edited}", with_a_twin):
        script.write_text(text)
        assert were_replaced(preloaded(sys.executable, script, "more", choices=tuned)) == [False, True, False]


def test_a_choice_of_format_1_follows_its_line_when_an_earlier_solve_shifts_the_count(tmp_path):
    text = SCRIPT.replace("first = iterations(9)", "first = earlier(9)")
    helper = text[text.index("def iterations") : text.index("first =")]
    (script := tmp_path / "script.py").write_text(
        text.replace(helper, helper + helper.replace("iterations", "earlier"))
    )
    old = [choice("/1/1", LU, "script.py:9")]
    assert were_replaced(preloaded(sys.executable, script, "more", choices=old)) == [False, True, False]


def test_a_compiled_solver_keeps_its_choice_through_a_rebuild_and_no_other_gets_it(tmp_path):
    preloaded(compiled("places.c", tmp_path / "before"), log=tmp_path)
    tuned = [choice(read_solvers(tmp_path)[0].settings.key, LU)]
    after = compiled("places.c", tmp_path / "after", "-DEDITED", "-O1", "-g")
    assert were_replaced(preloaded(after, "-earlier", choices=tuned, ranks=2)) == [False, True, False]


def test_a_forked_child_has_a_recording_of_its_own(tmp_path):
    fork = "import os\nif os.fork() == 0:\n    in_child = iterations(5)\n    os._exit(0)\nos.wait()\nthird ="
    (script := tmp_path / "script.py").write_text(SCRIPT.replace("third =", fork))
    assert preloaded(sys.executable, script, log=tmp_path, disk_limit=10**7).status == 0
    calls = [each.calls[0] for each in read_solvers(tmp_path)]
    assert sorted(call.rows for call in calls) == [25, 100, 121]
    for call in calls:
        assert (tmp_path / call.rhs).stat().st_size in (8 * call.rows + 8, 8 * call.rows + 12)


def test_the_log_keeps_any_prefix_and_any_option_as_text(tmp_path):
    prefix = 'a"\\\t\né{'
    odd = f"ksp.setOptionsPrefix({prefix!r}); PETSc.Options()['x'] = '\"}}'; ksp.setOperators"
    (script := tmp_path / "script.py").write_text(SCRIPT.replace("ksp.setOperators", odd))
    preloaded(sys.executable, script, log=tmp_path, disk_limit=10**7)
    (solver,) = read_solvers(tmp_path)
    assert solver.settings.prefix == prefix
    assert '-x "}' in solver.settings.database
    assert [each.calls[0].rows for each in solver.by_size()] == [100, 121]
    lines = next(tmp_path.glob("*.jsonl")).read_text().splitlines()
    for line, entry in zip(lines, [solver.settings, *solver.calls], strict=True):
        assert set(json.loads(line)) == entry.model_fields_set
    assert were_replaced(preloaded(sys.executable, script, choices=[choice(solver.settings.key, LU, "a")]))[1]


def test_the_results_are_those_of_the_outer_solvers(tmp_path):
    result = preloaded(sys.executable, PROGRAMS / "outer.py", log=tmp_path, ranks=2)
    keys = {name: each.settings.key for name, each in solvers_in(tmp_path).items()}
    results = read_results(tmp_path)
    printed = {ResultSource(keys[name], kind): values for name, kind, values in json.loads(result.out)}
    assert set(results) == set(printed)
    for source, values in printed.items():
        assert list(results[source].last) == values, source


def checked(tmp_path, habit, tolerances):
    """Check a direct choice for the solver `slow`, in a program that has the solver `other` too."""
    command = [sys.executable, PROGRAMS / "compared.py", habit]
    keys = {name: f"{name}_/1/richardson+jacobi" for name in ("slow", "other")}
    by_key = {keys[name]: value for name, value in tolerances.items()}
    return Checker(program(*command), Output(tmp_path), by_key, print).check(
        {keys["slow"]: [Entry(choice(keys["slow"], LU))]}
    )


@pytest.mark.parametrize(
    ("habit", "reason"),
    [
        ("scales", "a solution of other differed by 0.0005, and may by 1e-07"),
        ("reverses", "a solution of other differed"),
        ("draws", "between two of its own runs"),
    ],
)
def test_the_check_holds_each_solver_to_its_own_tolerance(tmp_path, habit, reason):
    found = checked(tmp_path, habit, {"slow": 1e-2, "other": 1e-7})
    assert not found.choices
    assert reason in found.why_not


@pytest.mark.parametrize(
    "sources",
    [LIBRARY, PRIVATE, TRACER, LIBRARY.parents[2] / "harness" / "solvers" / "kernels"],
    ids=lambda path: path.name,
)
def test_the_c_code_compiles_without_a_warning(sources, tmp_path):
    command = [
        *compile_command(["cc"], sources, tmp_path / "library.so"),
        "-Wall",
        "-Wextra",
        "-Werror",
        "-Wl,-z,defs",
    ]
    subprocess.run(command, check=True)


def test_the_c_files_include_only_lower_layers_and_form_no_circle():
    layers, includes = ["base", "identity", "choice", "state", "wrappers"], defaultdict(set)
    for path in LIBRARY.rglob("*.[ch]"):
        for name in re.findall(r'#include "(.*)"', path.read_text()):
            included = (path.parent / name).resolve()
            assert layers.index(included.parent.name) <= layers.index(path.parent.name), (path, name)
            includes[path.stem] |= {included.stem} - {path.stem}
    assert next(TopologicalSorter(includes).static_order()) == "petsc"


def test_every_prototype_has_as_many_parameters_as_petscs_own(heat):
    """A wrapper that PETSc lacks is harmless, but a misspelt one would wrap nothing."""
    source = "".join(path.read_text() for path in LIBRARY.rglob("*.[ch]"))
    include = Path(petsc4py.get_config()["PETSC_DIR"], "include")
    headers = "".join(path.read_text() for path in include.glob("petsc*.h"))
    headers = re.sub(r"\(\*+\w*\)\([^()]*\)", "", headers)
    declared = dict(re.findall(r"PETSC_EXTERN [^(;]*?(\w+)\(([^()]*)\)", headers))
    library = ctypes.CDLL(re.search(r"libpetsc\S* => (\S+)", plain("ldd", heat).out)[1])
    required = source[source.index("#define REQUIRED_FUNCTIONS") : source.index("#define OPTIONAL_FUNCTIONS")]
    counts = {name: rest.count(",") for name, rest in re.findall(r"F\((\w+)(,.*)\)", required)}
    counts |= {
        name: rest.count(",") + 1 for name, rest in re.findall(r"^WRAP\((\w+), \((.*?)\)", source, re.M)
    }
    assert len(counts) > 120
    for name, count in counts.items():
        assert hasattr(library, name), name
        assert declared[name].count(",") + 1 == count, name
