"""Working out what an input's columns hold, and refusing those that the metric cannot take."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from fmmd_spark.core.errors import InputError, listing, raise_all, suggestion
from fmmd_spark.distance import Form, NamedMetric
from fmmd_spark.inputs.decoder import Decoder, parser_of
from fmmd_spark.inputs.fields import Content, Field, Kind, Layout, is_missing
from fmmd_spark.inputs.names import among, fits
from fmmd_spark.inputs.places import is_geometry, longitude_first, unknown_order
from fmmd_spark.inputs.sets import SetFormat, find_set_format, format_by_position
from fmmd_spark.inputs.text import content_of_hashes, is_date, several_in

_NARROW = 256  # a sparse matrix of up to this many columns is quicker dense, a batch at a time
_BY_KIND = {
    Kind.BOOLEAN: Content.BOOLEANS,
    Kind.TIME: Content.DATES,
    Kind.TEXT: Content.WORDS,
    Kind.POINT: Content.POINTS,
}


def decoder_for(
    fields: Sequence[Field],
    metric: NamedMetric,
    categories: Sequence[Any] = (),
    lists: str | None = None,
    like: Decoder | None = None,
) -> Decoder:
    """like: the run's own decoder, for rows to avoid or to assign. Their columns then mean what the run's do."""
    contents = [_content_of(field, metric.form, is_alone=len(fields) == 1) for field in fields]
    if metric.by_position:
        contents = _by_position(fields, contents)
    elif metric.form is Form.SETS and lists is None and _is_plain_text(fields, contents[0], like):
        contents = [Content.TEXTS]
    if like is None and metric.form is Form.MIXED:
        contents = _with_categories(fields, contents, categories)
    elif like is not None and len(fields) == len(like.names):
        contents = list(map(partial(_as_in_run, like), fields, contents, like.contents))
    raise_all(list(_errors(fields, contents, metric, like)))

    first = fields[0]
    decoder = Decoder(
        metric.form,
        [field.name for field in fields],
        contents,
        frozenset(position for position, field in enumerate(fields) if field.kind is Kind.TEXT),
        length=first.length if contents[0].is_several else len(fields),
    )
    if metric.form is Form.SETS:
        decoder = _for_sets(decoder, fields, metric, lists, like)
    elif metric.form is Form.PLACES:
        decoder = _for_places(decoder, like)
    elif like is not None:
        decoder = replace(decoder, is_sparse=like.is_sparse)
    elif first.layout is Layout.SPARSE and metric.sparse is not None:
        decoder = replace(decoder, is_sparse=(first.length or 0) > _NARROW)
    if like is not None:
        _check_length(decoder, first, like)
        if decoder.is_sparse:
            decoder = replace(decoder, length=like.length)
        if metric.form is not Form.SETS and ((factors := like.units / decoder.units) != 1).any():
            decoder = replace(decoder, to_run_units=factors)
    return decoder


def content_of_number(field: Field, noun: str, advice: str) -> Content:
    """Find what a column holds that is to give each row one number. noun: what that number is."""
    content = _content_of(field, Form.NUMBERS, is_alone=False)
    if content is Content.WORDS or content.is_several or field.kind in (Kind.POINT, Kind.UNUSABLE):
        is_text = field.kind is Kind.TEXT and field.layout is Layout.SCALAR
        name = f" {field.name!r}" if isinstance(field.name, str) else ""
        words = [cell for cell in field.sample() if isinstance(cell, str)] if is_text else []
        held = f"text, for example {words[0]!r}" if words else "text" if is_text else f"of type {field.type_name}"
        raise InputError(f"The {noun}{name} is {held}. {advice}")
    raise_all(list(_date_errors(field, content)))
    return content


def warn_of_quantities(name: Any, cells: Sequence[Any]) -> Iterator[str]:
    """Give a warning if the cells of a column of categories look like numbers or dates. Whole numbers may be codes."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    are_numbers = all(re.fullmatch(r"[+-]?\d*\.?\d+([eE][+-]?\d+)?", text) for text in texts) and "." in "".join(texts)
    if texts and (are_numbers or all(map(is_date, texts))):
        yield (
            f"Feature {name!r} is text, such as {texts[0]!r}, so its values are only equal or not. "
            "If they are numbers or dates, cast it."
        )


def _content_of(field: Field, form: Form, is_alone: bool) -> Content:
    if field.layout is not Layout.SCALAR:
        return Content.LISTS
    content = field.content
    if content is None and field.kind is Kind.TEXT and is_alone:  # only a lone feature is worth a look at its cells
        content = several_in([cell for cell in field.sample() if isinstance(cell, str)])
    content = content or _BY_KIND.get(field.kind, Content.NUMBERS)
    # Points and bits may well be categories. Under gower a vector stays one, to be refused.
    is_of_use = {Content.POINTS: form is Form.PLACES, Content.BITS_TEXT: form is not Form.MIXED}.get(content, True)
    return Content.WORDS if content.is_several and not (is_alone and is_of_use) else content


def _is_plain_text(fields: Sequence[Field], content: Content, like: Decoder | None) -> bool:
    """Tell whether the one feature is text that is not a list or a row of bits, written out."""
    if len(fields) > 1 or fields[0].kind is not Kind.TEXT or fields[0].layout is not Layout.SCALAR:
        return False
    return not content.is_several if like is None else like.contents[0] is Content.TEXTS


def _by_position(fields: Sequence[Field], contents: list[Content]) -> list[Content]:
    """Find the hashes in a lone column, and refuse what has no row of positions."""
    first = fields[0]
    if len(fields) == 1 and first.layout is Layout.SCALAR and first.kind in (Kind.TEXT, Kind.POINT, Kind.UNKNOWN):
        contents = [content_of_hashes(first.sample())]
    if first.layout is Layout.SPARSE:
        advice = "Make sparse rows dense, with toarray() or vector_to_array(); or use metric='jaccard'."
    elif first.layout is Layout.SET:
        advice = "For sets use metric='jaccard'."
    elif Content.WORDS in contents:
        advice = "For words use metric='gower'."
    elif len(fields) == 1 and not contents[0].is_several:
        advice = "Write a hash that is one number in hex digits, as lpad(hex(column), 16, '0') does."
    else:
        return contents
    raise InputError(
        f"metric='hamming' takes lists of integers of one length, bytes, or text of bits or of hex digits. {advice}"
    )


def _with_categories(fields: Sequence[Field], contents: list[Content], categories: Sequence[Any]) -> list[Content]:
    names = [str(field.name) for field in fields]
    raise_all(
        [
            f"categories names {wanted!r}, which is not among the features {listing(field.name for field in fields)}."
            + suggestion(wanted, names)
            for wanted in categories
            if not any(fits(wanted, name) for name in names)
        ]
    )
    is_category = among(categories)
    return [Content.CODES if is_category(name) else content for name, content in zip(names, contents, strict=True)]


def _as_in_run(like: Decoder, field: Field, content: Content, in_run: Content) -> Content:
    if content is Content.BITS_TEXT and in_run is Content.BYTES and not _has_length(field, like.length):
        return in_run  # hex digits that happen to be 0 and 1
    if content.is_several and in_run is not Content.CODES:
        return content
    if in_run.is_several:  # there may be no rows to tell by
        return in_run if field.kind is Kind.TEXT and in_run is not Content.LISTS else content
    are_categories = in_run in (Content.WORDS, Content.CODES)
    if field.kind is not Kind.TEXT and content.is_dates != in_run.is_dates and not are_categories:
        return content  # whose values are then converted
    # Dates that needed no order in the run's input may have their own here.
    return content if in_run is Content.DATES and content.is_dates else in_run


def _has_length(field: Field, length: int | None) -> bool:
    return any(isinstance(cell, str) and len(cell) == length for cell in field.sample())


def _errors(
    fields: Sequence[Field], contents: list[Content], metric: NamedMetric, like: Decoder | None
) -> Iterator[str]:
    for position, (field, content) in enumerate(zip(fields, contents, strict=True)):
        subject = f"Feature {field.name!r}" if isinstance(field.name, str) or len(fields) > 1 else "The feature"
        is_list = field.layout is not Layout.SCALAR
        if field.kind is Kind.UNUSABLE or (field.kind is Kind.POINT and content not in (Content.POINTS, Content.BYTES)):
            yield (
                f"{subject} is of type {field.type_name}. Features are columns or struct fields of numbers, dates or "
                "text, one array or one ML vector; convert it first."
            )
        elif metric.form is Form.MIXED and (is_list or content.is_several):
            yield (
                f"{subject} is an array, and metric={metric.name!r} takes columns. "
                "Use 'manhattan' with scale='minmax', or 'cosine'."
            )
        elif is_list and len(fields) > 1:
            yield f"{subject} is an array or a vector, so it must be the only one. Concatenate them first."
        elif metric.form is not Form.SETS and field.layout is Layout.SET:
            yield f"{subject} holds sets, and this metric takes numbers. Use metric='jaccard'."
        elif metric.form is not Form.SETS and is_list and field.kind is Kind.TEXT:
            yield f"{subject} is an array of text. For sets of words use metric='jaccard'."
        elif like is not None and like.contents[0] is Content.TEXTS and not _can_be_texts(field, content):
            yield f"{subject} is {field.type_name} here, and plain text in the run's input. Give it as text."
        elif like is not None and len(fields) == len(like.names) and _is_unlike(field, position, like):
            there = "not text" if field.kind is Kind.TEXT else "text"
            yield f"{subject} is {field.type_name} here, and {there} in the run's input. Cast it to the same type."
        yield from _date_errors(field, content)


def _can_be_texts(field: Field, content: Content) -> bool:
    return content is Content.TEXTS or all(map(is_missing, field.sample()))


def _is_unlike(field: Field, position: int, like: Decoder) -> bool:
    """Tell whether a column's categories or members are of another type than the run's, and so could equal none."""
    in_run = like.contents[position]
    are_categories = like.form is Form.MIXED and in_run is Content.WORDS
    are_members = like.form is Form.SETS and in_run is Content.LISTS and field.layout is not Layout.SCALAR
    if not (are_categories or are_members) or field.kind is Kind.UNKNOWN:
        return False
    if (field.kind is Kind.TEXT) == (position in like.text_columns):
        return False
    return are_members or not all(map(is_missing, field.sample()))


def _date_errors(field: Field, content: Content) -> Iterator[str]:
    if field.kind is Kind.TEXT and content is Content.EITHER_FIRST:
        yield (
            f"The dates in {field.name!r} are ambiguous: day and month could be either way round. Say which comes "
            "first: --date-format dd/mm/yyyy or mm/dd/yyyy. In Python, give a DataFrame with dates."
        )
    if field.kind is Kind.TEXT and content is Content.BOTH_FIRST:
        yield f"Some dates in {field.name!r} have the day first, and others the month. Write them all alike."


def _for_sets(
    decoder: Decoder, fields: Sequence[Field], metric: NamedMetric, lists: str | None, like: Decoder | None
) -> Decoder:
    first = fields[0]
    if decoder.contents[0] is Content.TEXTS:
        return replace(decoder, sets=SetFormat("members"))
    if decoder.contents[0] in (Content.VECTOR_TEXT, Content.BITS_TEXT, Content.BYTES):
        parsed = list(map(parser_of(decoder.contents[0], Form.SETS), first.sample()))
        fields = [replace(first, kind=Kind.UNKNOWN, layout=Layout.LIST, sample=lambda: parsed)]
    in_run = None if like is None else like.sets
    sets = format_by_position(fields, in_run) if metric.by_position else find_set_format(fields, lists, in_run)
    return replace(decoder, sets=sets, length=sets.length, warnings=() if sets.warning is None else (sets.warning,))


def _for_places(decoder: Decoder, like: Decoder | None) -> Decoder:
    """The latitude comes first, unless the column holds points or the names say otherwise."""
    names = decoder.names
    if decoder.contents[0] is Content.POINTS or (len(names) == 1 and is_geometry(names[0])):
        return replace(decoder, is_reversed=True, length=2)
    if (is_reversed := longitude_first(names)) is not None:
        return replace(decoder, is_reversed=is_reversed)
    if like is not None:
        return replace(decoder, is_reversed=like.is_reversed)
    has_names = any(isinstance(name, str) for name in names)
    return replace(decoder, warnings=(unknown_order(names),) if has_names else ())


def _check_length(decoder: Decoder, first: Field, like: Decoder) -> None:
    # A sparse matrix often ends at its last column in use.
    is_open_ended = first.layout is Layout.SPARSE and (like.is_sparse or like.form is Form.SETS)
    if None not in (decoder.length, like.length) and decoder.length != like.length and not is_open_ended:
        raise InputError(
            f"These rows have {decoder.length:,} {'bits' if like.form is Form.SETS else 'features'}, and the input's "
            f"have {like.length:,}. Give points like the input's, one to a row, and not indices."
        )
