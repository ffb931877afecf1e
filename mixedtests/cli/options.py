"""The options that the commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

_OF_THE_FILE = ("file", "sheet", "sep", "decimal", "date_order", "encoding", "skip_rows", "na", "exact_labels")
READING = (*_OF_THE_FILE, "wide", "where", "levels")


def flag(help: str, *names: str, metavar: str | None = None) -> Any:
    """An option whose default, if it has one, is told in its help."""
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


def flag_name(parameter: str) -> str:
    """As it is typed: `--null-fixed` for null_fixed."""
    return "--" + parameter.replace("_", "-")


@dataclass(frozen=True)
class Options:
    """What to read, how to resample, and what to write."""

    file: Annotated[
        str, typer.Argument(help="The data: text, Excel, Parquet, Feather, R, SAS, SPSS, Stata; - for stdin.")
    ]
    y: Annotated[
        list[str] | None,
        flag("The response. Repeat it, or give a pattern such as 'gene_*', to screen many.", "--y", metavar="COLUMN"),
    ] = None
    groups: Annotated[
        list[str] | None,
        flag("The column of subjects. Repeat it if their labels start again in each site.", metavar="COLUMN"),
    ] = None
    published: Annotated[bool, flag("Start from the paper's procedure, not the default.", "--published")] = False
    n_resamples: Annotated[int | None, flag("Replicates: 9999, or 999 for tests that refit.")] = None
    seed: Annotated[int | None, flag("Makes the result repeatable.", "--seed", "--random-state")] = None
    jobs: Annotated[int | None, flag("Workers; -1 for all cores.", "--jobs", "--n-jobs")] = None
    scheduler: Annotated[str | None, flag("Run on this Dask scheduler.", metavar="ADDRESS")] = None
    verbose: Annotated[bool, flag("Show a progress bar.", "--verbose")] = False

    by: Annotated[list[str] | None, flag("Test each stratum of this column apart.", metavar="COLUMN")] = None
    adjust: Annotated[str | None, flag("For many outcomes: max_t (default), holm or fdr_bh.")] = None
    memory: Annotated[Path | None, flag("Keep a screen's parts here, to go on after a stop.", metavar="FOLDER")] = None

    samples: Annotated[
        str | None, flag("A table of the samples. FILE is then a matrix of outcomes, either way round.", metavar="FILE")
    ] = None
    sample_id: Annotated[str | None, flag("Its column of identifiers, if that is unclear.", metavar="COLUMN")] = None
    samples_in: Annotated[str | None, flag("rows or columns: where the matrix has them, if that is unclear.")] = None
    samples_sheet: Annotated[str | None, flag("As --sheet, for the table of the samples.")] = None

    where: Annotated[
        list[str] | None,
        flag("Keep these rows: sex=F, arm=A,B, 'site!=3' or 'age>=18'. If repeated, all must hold.", metavar="FILTER"),
    ] = None
    levels: Annotated[
        list[str] | None,
        flag("Order a column's levels, the reference first: arm=Placebo,Low,High. May be repeated.", metavar="ORDER"),
    ] = None
    wide: Annotated[bool, flag("One row per subject; --y may be a pattern for the times' columns.", "--wide")] = False
    sheet: Annotated[str | None, flag("The sheet, R data frame, SAS table or zipped file, by name or from 1.")] = None
    sep: Annotated[str | None, flag("The separator, if it is misjudged: one character, tab or space.")] = None
    decimal: Annotated[str | None, flag("The decimal mark, . or , where 1,234 could be either.")] = None
    date_order: Annotated[str | None, flag("dmy, mdy or ymd, where 03/04/2020 could be either.")] = None
    encoding: Annotated[str | None, flag("The text encoding, if it is misjudged.")] = None
    skip_rows: Annotated[int | None, flag("The rows above the header, if they are misjudged.")] = None
    na: Annotated[list[str] | None, flag("A further spelling of missing, such as -999.", "--na")] = None
    exact_labels: Annotated[
        bool, flag("Take labels as written: Male is not male, and Total and NA are labels.", "--exact-labels")
    ] = False

    format: Annotated[str | None, flag("What to print: text (default), json, csv, markdown or latex.")] = None
    output: Annotated[Path | None, flag("Write the table here: .csv, .tsv, .json, .txt, .md or .tex.")] = None
    plot: Annotated[Path | None, flag("Write the figure here: .png, .svg or .pdf.")] = None
    report: Annotated[Path | None, flag("Write a self-contained HTML page here.")] = None
    methods_text: Annotated[Path | None, flag("Write a paragraph of methods here, with its references.")] = None
