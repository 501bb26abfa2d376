"""What each command does. Each returns the exit status."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path

from modeler.api.checking import Checked, check_text
from modeler.api.comparison import compare
from modeler.api.model import Model, load, model_text
from modeler.api.problem import Problem
from modeler.api.sweeping import sweep
from modeler.api.table import TABLE_FORMATS, Table
from modeler.api.tracing import Trace
from modeler.cli.examples import copy_examples, examples_home
from modeler.cli.streams import complain, show, status_line
from modeler.cli.values import data_files, read_data, read_point_words, read_sweeps
from modeler.data.arrays import listed
from modeler.errors import ModelError
from modeler.explaining.readings import readings
from modeler.extras import import_extra
from modeler.pipeline.options import Options
from modeler.report.cells import counted, number, printable
from modeler.report.figures import check_figure_destination, save_figure
from modeler.report.result import Result
from modeler.report.saved import (
    RESULT_FORMATS,
    certificate_document,
    check_destination,
    json_text,
    result_document,
)

_NO_PICTURE = "{} is not written: there are no iterates to draw"


def _solve(arguments: Namespace) -> int:
    model, over, options = load(arguments.model), read_sweeps(arguments.sweep), arguments.options
    _check_reports(arguments)
    _check_outputs(arguments, model, TABLE_FORMATS if over else RESULT_FORMATS)
    chosen = Options(model._program, options)
    data = read_data(arguments.data, model._program, list(over))
    if over:
        with status_line(not chosen.settings.verbose) as line:
            swept = sweep(model, over, data, callback=line, **options)
        _report_table(swept, arguments)
        return int(not swept._complete or not all(result.success for result in swept))
    problem = model.bind(data)
    if arguments.sensitivity:
        from modeler.kkt.sensitivity import require_linear

        require_linear(problem._prepared.model)
    with status_line(not chosen.settings.verbose) as line:
        trace = Trace(problem, line) if arguments.plot else None
        result = problem.solve(callback=trace or line, **options)
    try:
        if arguments.output:
            result.save(arguments.output)
    finally:
        _report_result(problem, result, chosen.settings.tol, arguments)
    if trace and result.history:
        save_figure(trace.figure(result, chosen.settings), arguments.plot)
    elif trace:
        complain(_NO_PICTURE.format(arguments.plot))
    return int(not result.success)


def _check_reports(arguments: Namespace) -> None:
    has_report = arguments.kkt or arguments.sensitivity
    if has_report and arguments.sweep:
        fix = "give the `param` one value with `--data`, in place of `--sweep`"
        raise ModelError("`--kkt` and `--sensitivity` report on one solve, not on a sweep", fix=fix)
    if arguments.latex and not has_report:
        fix = "add one of them; for the model itself, use `modeler explain --latex`"
        raise ModelError("`--latex` typesets the report of `--kkt` or `--sensitivity`", fix=fix)


def _report_result(problem: Problem, result: Result, tol: float, arguments: Namespace) -> None:
    if not (arguments.kkt or arguments.sensitivity):
        show(json_text(result_document(result)) if arguments.json else repr(result))
        return
    report = None
    try:
        report = problem._reports(result, tol, arguments.kkt, arguments.sensitivity)
    finally:
        if arguments.json:
            show(json_text(result_document(result) | {"tables": report and report.tables}))
        elif arguments.latex and report:
            show(report.latex())
        else:
            (complain if arguments.latex else show)(f"{result!r}\n\n{report}" if report else repr(result))
    if report is None:
        complain(f"there is no optimal point to report on: the status is {result.status}")


def _compare(arguments: Namespace) -> int:
    model = load(arguments.model)
    _check_outputs(arguments, model, TABLE_FORMATS)
    data = read_data(arguments.data, model._program)
    with status_line(not arguments.options.get("verbose")) as line:
        table = compare(model, data, callback=line, **arguments.options)
    _report_table(table, arguments)
    return int(not any(result.success for result in table))


def _report_table(table: Table, arguments: Namespace) -> None:
    try:
        if arguments.output:
            table.save(arguments.output)
    finally:
        show(json_text(table._document()) if arguments.json else repr(table))
    if arguments.plot and any(result.history for result in table):
        table.plot(arguments.plot)
    elif arguments.plot:
        complain(_NO_PICTURE.format(arguments.plot))


def _check_outputs(arguments: Namespace, model: Model, formats: Collection[str]) -> None:
    if arguments.plot:
        check_figure_destination(arguments.plot)
    if not arguments.output:
        return
    inputs = [
        *data_files(model).values(),
        *arguments.data,
        *(word.partition("=")[2] for word in arguments.data),
    ]
    inputs += [word.partition("=")[2].rpartition("[")[0] for word in arguments.data]
    check_destination(arguments.output, formats, map(os.path.expanduser, inputs))


def _explain(arguments: Namespace) -> int:
    model = load(arguments.model)
    explanation = model.bind(read_data(arguments.data, model._program)).explain(**arguments.options)
    show(explanation.latex() if arguments.latex else "\n".join(map(printable, str(explanation).split("\n"))))
    return 0


def _verify(arguments: Namespace) -> int:
    from modeler.kkt.conditions import kkt_report
    from modeler.report.document import Report

    model = load(arguments.model)
    problem = model.bind(read_data(arguments.data, model._program))
    unknowns = {name: unknown.shape for name, unknown in problem._prepared.model.unknowns.items()}
    point, certificate, tol = problem._certified(read_point_words(arguments.at, unknowns), arguments.tol)
    report = kkt_report(model._program, problem._prepared, point, certificate, tol)
    objective = problem._prepared.value(point)
    if arguments.json:
        more = {"objective": float(objective), "tables": report.tables}
        show(json_text(certificate_document(certificate) | more))
    elif arguments.latex:
        show(report.latex())
    else:
        brief = tuple(each for each in report.sections if each.heading in ("Constraints", "Conditions"))
        lines = [f"status     {certificate.status}", f"objective  {number(objective)}"]
        lines += [] if certificate.gap is None else [f"gap        at most {number(certificate.gap, 2)}"]
        show("\n".join([*lines, "", str(report if arguments.kkt else Report(brief))]))
    return int(not certificate.verified)


def _check(arguments: Namespace) -> int:
    status = 0
    for path in arguments.models:
        try:
            text, folder = model_text(file := Path(os.path.expanduser(path))), file.absolute().parent
            checked = check_text(text, path, folder, partial(read_data, arguments.data))
        except ModelError as error:
            checked = Checked([error], [], None)
        for mistake in checked.errors:
            place = f"{path}:{mistake.line or 1}:{mistake.column or 1}"
            headline, *details = str(mistake).split("\n")
            complain("\n".join([f"{place}: {headline}", *details[bool(mistake.span) :]]))
        if len(checked.errors) > 1:
            more = "; there may be more" * checked.is_cut_short
            complain(printable(f"{path}: {counted(len(checked.errors), 'mistake')}{more}"))
        if checked.errors:
            status = 2
        elif checked.lacking:
            show(
                printable(
                    f"{path}: ok (syntax and names; shapes need the data for {listed(checked.lacking)})"
                )
            )
        else:
            read = readings(checked.problem._prepared.model) if checked.problem else []
            show("\n  ".join(map(printable, [f"{path}: ok", *read])))
    return status


def _examples(arguments: Namespace) -> int:
    written, kept = copy_examples(arguments.folder)
    for path in kept:
        complain(f"kept {path}, which differs from the example of that name")
    show(printable(f"copied {counted(len(written), 'file')} to {arguments.folder}"))
    return 0


def _lab(arguments: Namespace) -> int:
    from modeler.lab.server import serve

    serve(arguments.place, examples_home(), arguments.port, not arguments.no_browser, show)
    return 0


def _lsp(arguments: Namespace) -> int:
    import_extra("pygls", "lsp", "`modeler lsp`")
    from modeler.lsp.server import serve

    serve()
    return 0


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "solve": _solve,
    "explain": _explain,
    "check": _check,
    "compare": _compare,
    "verify": _verify,
    "examples": _examples,
    "lab": _lab,
    "lsp": _lsp,
}
