"""The integer ranges that messages share."""

from typing import Annotated

from pydantic import Field

MICROSECONDS = 1_000_000

Word = Annotated[int, Field(strict=True, ge=0, lt=2**32)]
Microseconds = Annotated[int, Field(strict=True, gt=-(2**53), lt=2**53)]
