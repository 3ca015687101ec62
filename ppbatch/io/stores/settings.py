"""`storage_options` as polars spells them, and the environment, to the arguments of pyarrow's clients."""

from __future__ import annotations

import datetime
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from ppbatch.errors import PPBatchError, suggest

Settings = Mapping[str, str]

_SECRETS = ("access_key_id", "secret_access_key", "session_token", "account_key", "client_secret", "token")
_SHARED = {
    "endpoint_url": ("endpoint", "base_url"),
    "allow_http": (),
    "skip_signature": ("anonymous", "anon"),
}
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "": 1}
# pyarrow would retry Google's store for a quarter of an hour.
_GOOGLE_PATIENCE = datetime.timedelta(seconds=30)
_KEY_FILE = re.compile(r"(google_)?(service_account(_path|_key)?|application_credentials)")


@dataclass(frozen=True, eq=False)
class Provider:
    """`spellings` gives each setting its other names, and any name may follow one of the `prefixes`.

    `environment` lists the variables that stand in for a setting, where pyarrow would not read them itself.
    """

    client: str
    prefixes: tuple[str, ...]
    spellings: Mapping[str, tuple[str, ...]]
    environment: Mapping[str, tuple[str, ...]]
    arguments: Callable[[Settings], dict[str, Any]]

    @property
    def names(self) -> dict[str, str]:
        return {
            prefix + name: setting
            for setting, others in self.spellings.items()
            for name in (*others, setting)
            for prefix in ("", *self.prefixes)
        }

    def with_environment(self, given: Settings) -> Settings:
        found = {
            setting: os.environ[name]
            for setting, names in self.environment.items()
            for name in reversed(names)
            if os.environ.get(name)
        }
        # Credentials of two kinds would clash, so those given replace all others.
        if any(name in given for name in (*_SECRETS, "skip_signature")):
            found = {name: text for name, text in found.items() if name not in _SECRETS}
        return {**found, **given}


def _s3(settings: Settings) -> dict[str, Any]:
    from pyarrow.fs import AwsStandardS3RetryStrategy

    scheme, endpoint = _endpoint(settings)
    if ("access_key_id" in settings) != ("secret_access_key" in settings):
        raise PPBatchError(
            "storage_options needs both aws_access_key_id and aws_secret_access_key, or neither."
        )
    retries = settings.get("max_retries", "2")
    if not retries.isdecimal():
        raise _misspelled("max_retries", "a whole number")
    return {
        "access_key": settings.get("access_key_id"),
        "secret_key": settings.get("secret_access_key"),
        "session_token": settings.get("session_token"),
        "anonymous": _switch(settings, "skip_signature"),
        "region": settings.get("region", endpoint and "us-east-1"),
        "scheme": scheme,
        "endpoint_override": endpoint,
        "force_virtual_addressing": _switch(settings, "virtual_hosted_style_request"),
        "connect_timeout": _duration(settings, "connect_timeout", "5s"),
        "request_timeout": _duration(settings, "timeout", "30s"),
        "retry_strategy": AwsStandardS3RetryStrategy(max_attempts=int(retries) + 1),
    }


def _google(settings: Settings) -> dict[str, Any]:
    scheme, endpoint = _endpoint(settings)
    return {
        "anonymous": _switch(settings, "skip_signature"),
        "access_token": settings.get("token"),
        # pyarrow demands an end to the token's life, but the store is the judge of that.
        "credential_token_expiration": (
            datetime.datetime(2200, 1, 1, tzinfo=datetime.UTC) if "token" in settings else None
        ),
        "scheme": scheme,
        "endpoint_override": endpoint,
        "retry_time_limit": _GOOGLE_PATIENCE,
    }


def _azure(settings: Settings) -> dict[str, Any]:
    if (account := settings.get("account_name")) is None:
        raise PPBatchError(
            "An Azure path needs its account. Give the storage option account_name, or set "
            "AZURE_STORAGE_ACCOUNT_NAME."
        )
    scheme, endpoint = _endpoint(settings)
    if endpoint is not None:
        # pyarrow puts the account after a host, but before a domain that starts with a dot.
        is_subdomain = endpoint.startswith(f"{account}.")
        endpoint = endpoint.removeprefix(account) if is_subdomain else endpoint.removesuffix(f"/{account}")
    return {
        **{name: settings.get(name) for name in ("account_key", "client_id", "client_secret", "tenant_id")},
        "account_name": account,
        "sas_token": "?" + settings["token"].lstrip("?") if "token" in settings else None,
        "blob_storage_authority": endpoint,
        "dfs_storage_authority": endpoint and endpoint.replace(".blob.", ".dfs.", 1),
        "blob_storage_scheme": scheme,
        "dfs_storage_scheme": scheme,
    }


PROVIDERS = {
    "s3": Provider(
        "S3FileSystem",
        ("aws_",),
        {
            **_SHARED,
            **dict.fromkeys(["access_key_id", "secret_access_key", "virtual_hosted_style_request"], ()),
            **dict.fromkeys(["max_retries", "timeout", "connect_timeout"], ()),
            "session_token": ("token",),
            "region": ("default_region",),
        },
        {
            "endpoint_url": ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"),
            "region": ("AWS_REGION", "AWS_DEFAULT_REGION"),
        },
        _s3,
    ),
    "gs": Provider("GcsFileSystem", ("google_",), {**_SHARED, "token": ("bearer_token",)}, {}, _google),
    "az": Provider(
        "AzureFileSystem",
        ("azure_", "azure_storage_"),
        {
            **dict.fromkeys(["account_name", "client_id", "client_secret", "allow_http"], ()),
            "endpoint_url": ("endpoint",),
            "account_key": ("access_key", "master_key"),
            "token": ("sas_key", "sas_token"),
            "tenant_id": ("authority_id",),
        },
        {
            "account_name": ("AZURE_STORAGE_ACCOUNT_NAME", "AZURE_STORAGE_ACCOUNT"),
            "account_key": ("AZURE_STORAGE_ACCOUNT_KEY", "AZURE_STORAGE_ACCESS_KEY", "AZURE_STORAGE_KEY"),
            "token": ("AZURE_STORAGE_SAS_TOKEN", "AZURE_STORAGE_SAS_KEY"),
            "endpoint_url": ("AZURE_STORAGE_ENDPOINT",),
        },
        _azure,
    ),
}
# In polars a bare `token` of Azure's is a bearer token, which pyarrow cannot send.
_NOT_AZURE = ("token", "azure_token", "azure_storage_token")


def settings_for(scheme: str, options: Mapping[Any, Any]) -> tuple[Settings, set[Any]]:
    """The settings of one provider, and the keys that they came from."""
    settings, used, names = {}, set(), _names(scheme)
    for key, given in options.items():
        if (setting := names.get(str(key).lower())) is not None:
            used.add(key)
            if given is not None:
                settings[setting] = str(given).strip()
        elif not _is_known(key):
            raise idle_option(key)
    return settings, used


def _names(scheme: str) -> dict[str, str]:
    barred = _NOT_AZURE if scheme == "az" else ()
    return {name: setting for name, setting in PROVIDERS[scheme].names.items() if name not in barred}


def _is_known(key: object) -> bool:
    return any(str(key).lower() in _names(scheme) for scheme in PROVIDERS)


def idle_option(key: object) -> PPBatchError:
    if _is_known(key):
        return PPBatchError(f"The storage option {key} applies to none of this run's paths. Leave it out.")
    if _KEY_FILE.fullmatch(str(key).lower()):
        return PPBatchError(
            f"The storage option {key} is not taken. Name the key's file in GOOGLE_APPLICATION_CREDENTIALS."
        )
    # What does not look like a name may be a secret in the wrong place.
    shown = f" {key!r}" if re.fullmatch(r"[a-z_]{1,40}|[A-Z]+(_[A-Z]+)+", str(key)) else ""
    known = [each.prefixes[0] + name for each in PROVIDERS.values() for name in each.spellings]
    return PPBatchError(f"Unknown storage option{shown}. {suggest(key, filter(_is_known, known))}")


def secrets_in(settings: Settings) -> list[str]:
    """The longest first, so that no part of one is left when a shorter is struck out."""
    found = [settings.get(name) for name in _SECRETS]
    found += [os.environ.get(f"AWS_{name.upper()}") for name in _SECRETS[:3]]
    found += re.findall(r"sig=([^&]+)", settings.get("token", ""))
    return sorted(filter(None, found), key=len, reverse=True)


def _endpoint(settings: Settings) -> tuple[str | None, str | None]:
    if (url := settings.get("endpoint_url")) is None:
        return None, None
    if not re.fullmatch(r"https?://[\w.:\[\]-]+(/[\w./-]*)?", url):
        raise _misspelled("endpoint_url", "a plain address such as https://HOST:9000, without credentials")
    if (scheme := urlsplit(url).scheme) == "http" and not _switch(settings, "allow_http", "true"):
        raise PPBatchError("The store's endpoint is http, which allow_http forbids. Use https, or allow it.")
    return scheme, url.partition("://")[2].rstrip("/")


def _switch(settings: Settings, name: str, default: str = "false") -> bool:
    if (text := settings.get(name, default).lower()) not in ("true", "1", "false", "0"):
        raise _misspelled(name, "true or false")
    return text in ("true", "1")


def _duration(settings: Settings, name: str, default: str) -> float:
    if not (found := re.fullmatch(r"(\d+(?:\.\d+)?) ?(ms|s|m|)", settings.get(name, default))):
        raise _misspelled(name, "a time such as 30s")
    return float(found[1]) * _SECONDS[found[2]]


def _misspelled(name: str, wanted: str) -> PPBatchError:
    return PPBatchError(f"The storage option {name} is not understood. Give {wanted}.")
