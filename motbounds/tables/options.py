"""What a user can say to settle an ambiguous file."""

from typing import Literal, Self

from pydantic import Field, model_validator

from motbounds.spec.base import Model, complaint, shown

WHITESPACE = " "
ONE_COLUMN = ""
DELIMITER_NAMES = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "pipe": "|",
    "space": WHITESPACE,
    "none": ONE_COLUMN,
}


class ReadOptions(Model):
    """Each is worked out from the file when it is left out."""

    encoding: str | None = Field(
        default=None, max_length=40, description="The text encoding, such as utf-8, utf-16-le or cp1252."
    )
    delimiter: str | None = Field(
        default=None,
        description="One character, or comma, semicolon, tab, pipe, space, or none for a single column.",
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark.")
    header_row: int | None = Field(
        default=None, ge=0, description="The row of column names, counted from 1; 0 if there is none."
    )
    sheet: str | None = Field(
        default=None, max_length=255, description="A workbook's sheet: its name, or its position from 1."
    )

    @model_validator(mode="after")
    def _check_delimiter(self) -> Self:
        given = self.delimiter
        if given is None or given.lower() in DELIMITER_NAMES:
            return self
        if len(given) != 1 or given.isalnum() or given in '"\r\n\0.+-':
            raise complaint(
                "delimiter",
                f"is {shown(given)}, which cannot separate numbers. "
                "Give one punctuation mark, or comma, semicolon, tab, pipe, space or none.",
            )
        return self

    @property
    def separator(self) -> str | None:
        """`delimiter` with its name turned into the character."""
        if self.delimiter is None:
            return None
        return DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter)
