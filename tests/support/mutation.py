"""A pytest plugin that breaks the safety code in small ways, and sees whether a test notices.

`make mutation` runs it. It needs the compiler off: a mutant is then one function's code, swapped in a
forked process, and only the tests that reach the changed line are run.

To run only some mutants, set ARMD_MUTATE to a file of their names, or ARMD_MUTATE_MODULES to a list such
as "gripper braking".
"""

import ast
import copy
import importlib
import os
import signal
import tempfile
import time
import tomllib
from collections import Counter
from pathlib import Path

import coverage
from _pytest.runner import runtestprotocol

MODULES = ("safety.guard", "safety.modes", "safety.monitor", "laws.gripper", "reference.braking")
EXPLAINED = Path(__file__).parents[1] / "control" / "safety" / "survivors.toml"
_PAIRS = [(ast.Lt, ast.LtE), (ast.Gt, ast.GtE), (ast.Eq, ast.NotEq), (ast.Add, ast.Sub), (ast.Mult, ast.Div)]
_PAIRS += [(ast.And, ast.Or), (ast.In, ast.NotIn)]
_OTHER = dict(_PAIRS) | {second: first for first, second in _PAIRS}


def _changed(node, **fields):
    other = copy.copy(node)
    vars(other).update(fields)
    return other


def _variants(node):
    match node:
        case ast.Compare(ops=ops):
            for k, op in enumerate(ops):
                yield _changed(node, ops=[*ops[:k], _OTHER[type(op)](), *ops[k + 1 :]])
        case ast.BinOp(op=op) if type(op) in _OTHER:
            yield _changed(node, op=_OTHER[type(op)]())
        case ast.BoolOp(values=values):
            yield _changed(node, op=_OTHER[type(node.op)]())
            for k in range(len(values)):
                rest = values[:k] + values[k + 1 :]
                yield _changed(node, values=rest) if len(rest) > 1 else rest[0]
        case ast.UnaryOp(operand=operand) if not isinstance(operand, ast.Constant):
            yield operand
        case ast.Constant(value=bool(value)):
            yield ast.Constant(not value)
        case ast.Constant(value=float(value)) if value:
            yield ast.Constant(2 * value)
        case ast.Call(func=ast.Name(id="abs"), args=[argument]):
            yield argument
        case ast.Call(func=ast.Name(id="min" | "max" | "clamp"), args=arguments):
            yield from arguments
        case ast.If():
            yield from (_changed(node, test=ast.Constant(value)) for value in (True, False))
        case ast.Expr(value=ast.Call()) | ast.AugAssign():
            yield ast.Pass()
        case ast.Assign(targets=[ast.Attribute() | ast.Subscript() | ast.Tuple(), *_]):
            yield ast.Pass()


def _mutants(module):
    """Each one's name, its lines, the function that it changes, and that function's new code."""
    for function in ast.parse(Path(module.__file__).read_text()).body:
        if not isinstance(function, ast.FunctionDef):
            continue
        function.decorator_list, seen = [], Counter()
        for statement in (node for node in ast.walk(function) if isinstance(node, ast.stmt)):
            if statement is function:
                continue
            own = getattr(statement, "test", None) or getattr(statement, "iter", None) or statement
            for node in dict.fromkeys([statement, *ast.walk(own)]):
                for variant in _variants(node):
                    mutant = copy.deepcopy(function, {id(node): variant})
                    scope = dict(vars(module))
                    exec(ast.unparse(ast.fix_missing_locations(mutant)), scope)
                    was, now = (ast.unparse(part).splitlines()[0] for part in (node, variant))
                    seen[name := f"{function.name}: {was} => {now}"] += 1
                    name += f" #{seen[name]}" if seen[name] > 1 else ""
                    yield (
                        name,
                        range(statement.lineno, own.end_lineno + 1),
                        getattr(module, function.name),
                        scope[function.name].__code__,
                    )


def _passes(item):
    return not any(report.failed for report in runtestprotocol(item, log=False, nextitem=None))


def _killer(function, code, items, cost):
    """The first test that fails, or hangs, with this code in place."""
    progress, told = os.pipe()
    with tempfile.TemporaryDirectory() as folder:
        if not (pid := os.fork()):
            try:
                function.__code__ = code
                for item in items:
                    # pytest lists this folder for each test, so it must not fill up over the run.
                    item.config._tmp_path_factory._basetemp = Path(folder).resolve()
                    item.repr_failure = lambda _: os._exit(
                        1
                    )  # wording a failure takes longer than most tests
                    os.write(told, b".")
                    signal.alarm(60)
                    signal.setitimer(signal.ITIMER_PROF, 3 + 3 * cost[item])
                    if not _passes(item):
                        os._exit(1)
                os._exit(0)
            finally:
                os._exit(1)
        os.close(told)
        failed = os.waitpid(pid, 0)[1]
    with open(progress, "rb") as dots:
        return items[len(dots.read()) - 1] if failed else None


def pytest_runtestloop(session):
    chosen, only = os.environ.get("ARMD_MUTATE_MODULES"), os.environ.get("ARMD_MUTATE")
    wanted = set(Path(only).read_text().splitlines()) if only else None
    modules = [importlib.import_module(f"armd.control.{m}") for m in (chosen.split() if chosen else MODULES)]
    tracer, cost = coverage.Coverage(data_file=None, include=[module.__file__ for module in modules]), {}
    with tracer.collect():
        for item in session.items:
            tracer.switch_context(item.nodeid)
            began = time.process_time()
            assert _passes(item), f"{item.nodeid} fails with no mutation"
            cost[item] = time.process_time() - began
    explained = tomllib.loads(EXPLAINED.read_text())
    tried, survivors, kills = [], [], Counter()
    for module in modules:
        reaching = tracer.get_data().contexts_by_lineno(os.path.realpath(module.__file__))
        for name, lines, function, code in _mutants(module):
            if only and name not in wanted:
                continue
            reached = {test for line in lines for test in reaching.get(line, ())}
            items = [item for item in session.items if item.nodeid in reached]
            items.sort(key=lambda item: cost[item] / (1 + 10 * kills[function, item] + kills[item]))
            tried.append(name)
            if killer := _killer(function, code, items, cost):
                kills.update([(function, killer), killer])
            else:
                survivors.append(name)
                print(f"\n{'explained' if name in explained else 'SURVIVED'} {name}", end="", flush=True)
    unexplained, stale = set(survivors) - set(explained), set(explained) - set(survivors)
    if only or chosen:
        stale &= set(tried)
    print(f"\n{len(tried)} mutants, {len(survivors)} survivors, {len(unexplained)} of them unexplained")
    print(*(f"explained, but no survivor: {name}\n" for name in sorted(stale)), sep="", end="")
    session.testsfailed = len(unexplained | stale)
    return True
