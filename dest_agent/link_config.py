"""One link's settings, as a [[links]] table gives them."""

import os
import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import unquote, urlsplit

import httpx
from pydantic import (
    AfterValidator,
    ConfigDict,
    Field,
    SecretStr,
    StrictBool,
    ValidationInfo,
    field_validator,
    model_validator,
)

from core.choices import Method
from core.errors import InputError
from core.estimator import LONGEST_MAX_DELAY_S
from core.media.ignored import rectangles
from core.results.lip_sync_limits import LipSyncLimits
from core.results.result import Frozen
from dest_agent.incidents.limits import Limits, with_default
from protocol.endpoint import check_link_name, check_token
from video_io.inputs.options import InputOptions

LONGEST_LADDER_NAME = 44  # which leaves room for a rendition's
INPUT_KEYS = tuple(field.name for field in fields(InputOptions))


def _token(token: SecretStr) -> SecretStr:
    check_token(token.get_secret_value())
    return token


Token = Annotated[SecretStr, AfterValidator(_token)]


@dataclass(frozen=True)
class Remote:
    """A link of another agent."""

    url: str
    token: SecretStr | None
    ca: Path | None

    def __str__(self) -> str:
        return f"{self.link!r} at {self.agent}"

    @property
    def agent(self) -> str:
        return urlsplit(self.url).netloc

    @property
    def link(self) -> str:
        return unquote(self.url.rpartition("/v1/links/")[2])

    def check(self) -> None:
        try:
            url = httpx.URL(self.url)
            usable = url.scheme in ("http", "https") and url.host and 0 < (url.port or 1) <= 65535
        except (httpx.InvalidURL, ValueError):
            usable = False
        if not (usable and re.fullmatch(r"[^?#@\s]+/v1/links/[^/?#\s]+/?", self.url)):
            raise InputError("Give a link's name, or its URL as in http://other-agent:8710/v1/links/encoder.")


class LinkConfig(Frozen):
    model_config = ConfigDict(extra="forbid", hide_input_in_errors=True)

    name: Annotated[str, AfterValidator(check_link_name)] = Field(description="The link's name.")
    input: str = Field(min_length=1, repr=False, description="Where its output is read: a URL, a path or `-`.")
    method: Method = Method.PRECISE
    max_delay: float | None = Field(default=None, strict=True, gt=0, le=LONGEST_MAX_DELAY_S)
    lip_sync_early_ms: float = Field(default=LipSyncLimits.early_ms, strict=True, gt=0, allow_inf_nan=False)
    lip_sync_late_ms: float = Field(default=LipSyncLimits.late_ms, strict=True, gt=0, allow_inf_nan=False)
    ignore: tuple[str, ...] = ()
    limits: Limits = Field(
        default_factory=dict, description="Ranges for its figures, as in `limits.delay_ms = { min = 300, max = 500 }`."
    )
    pictures: StrictBool = False
    feature_token: Token | None = Field(
        default=None, description="Its own token for features, in place of the agent's."
    )
    feature_token_env: str | None = Field(
        default=None, description="The environment variable that holds that token. It wins."
    )
    source: Annotated[str, AfterValidator(check_link_name)] | None = Field(
        default=None, description="The name that the source agent sends under; the link's own by default."
    )
    after: str | None = Field(
        default=None, repr=False, description="The link before it: its name here, or its URL on another agent."
    )
    after_token: Token | None = Field(default=None, description="That agent's read token.")
    after_token_env: str | None = Field(default=None, description="The environment variable that holds that token.")
    after_ca: Path | None = Field(default=None, description="The authority (PEM) of that agent's certificate.")
    backup_of: str | None = Field(default=None, description="The link that this one is the backup of.")
    renditions: Literal["all"] | None = Field(
        default=None, description='`"all"` makes a link for each rendition of an HLS or DASH master.'
    )
    ladder: str | None = Field(
        default=None,
        description="A name shared by the renditions of one output, so that a fault of several is told once.",
    )
    source_frozen_after: float | None = Field(
        default=None,
        strict=True,
        ge=2,
        allow_inf_nan=False,
        description="Seconds after which a still source is dead air; never, by default.",
    )
    source_silent_after: float | None = Field(
        default=None,
        strict=True,
        ge=2,
        allow_inf_nan=False,
        description="Seconds after which a silent source is dead air; never, by default.",
    )
    options: InputOptions = InputOptions()

    @property
    def remote(self) -> Remote | None:
        after = self.after or ""
        return Remote(after.rstrip("/"), self.after_token, self.after_ca) if "://" in after else None

    @property
    def source_name(self) -> str:
        return self.source or self.name

    @property
    def lip_sync_limits(self) -> LipSyncLimits:
        return LipSyncLimits(self.lip_sync_early_ms, self.lip_sync_late_ms)

    @property
    def all_limits(self) -> Limits:
        return with_default(self.limits, self.lip_sync_limits)

    @model_validator(mode="before")
    @classmethod
    def _gather_input_options(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or "options" in keys:
            return keys
        options = {key: value for key, value in keys.items() if key in INPUT_KEYS}
        return {key: value for key, value in keys.items() if key not in options} | {"options": options}

    @model_validator(mode="before")
    @classmethod
    def _tokens_from_environment(cls, keys: Any) -> Any:
        for key in ("feature_token", "after_token"):
            if isinstance(keys, dict) and isinstance(variable := keys.get(f"{key}_env"), str):
                token = os.environ.get(variable) or keys.get(key)
                if token is None:  # the variable is not named, in case it is the token itself
                    raise InputError(
                        f"{key}_env: the agent's environment has no variable of that name, or it is empty."
                    )
                keys = keys | {key: token, f"{key}_env": None}
        return keys

    @field_validator("after")
    @classmethod
    def _is_a_name_or_a_links_url(cls, after: str) -> str:
        if after is not None and "://" in after:
            Remote(after, None, None).check()
        return after

    @model_validator(mode="after")
    def _has_no_idle_keys(self) -> Self:
        if (self.after_token or self.after_ca) and not self.remote:
            raise InputError("after_token and after_ca are for an `after` that is the URL of another agent's link.")
        return self

    @model_validator(mode="before")
    @classmethod
    def _renditions_are_a_ladder(cls, keys: Any) -> Any:
        return {"ladder": keys.get("name")} | keys if isinstance(keys, dict) and keys.get("renditions") else keys

    @model_validator(mode="after")
    def _renditions_have_a_master(self) -> Self:
        if self.renditions and not self.input.lower().startswith(("http://", "https://")):
            raise InputError(
                "renditions is for the URL of an HLS or DASH master, which starts with http:// or https://."
            )
        if self.renditions and (self.options.rendition or self.options.stream is not None):
            raise InputError(
                "renditions watches them all, and rendition or stream chooses one. Remove one or the other."
            )
        if self.renditions and len(self.name) > LONGEST_LADDER_NAME:
            raise InputError(f"With renditions, a name is at most {LONGEST_LADDER_NAME} characters.")
        return self

    @field_validator("method")
    @classmethod
    def _works_live(cls, method: Method) -> Method:
        if method is Method.SEARCH:
            raise InputError("search needs the source video itself. A live link takes precise, standard or cascade.")
        return method

    @field_validator("ignore", mode="before")
    @classmethod
    def _one_or_several(cls, texts: Any) -> Any:
        return [texts] if isinstance(texts, str) else texts

    @field_validator("ignore")
    @classmethod
    def _are_rectangles(cls, texts: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        rectangles(texts, info.data.get("method", Method.PRECISE))
        return texts
