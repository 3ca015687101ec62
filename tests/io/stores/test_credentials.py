"""Settings are honoured or refused, and secrets go nowhere but to the store."""

import subprocess
import sys
import traceback

import pytest

import ppbatch
from ppbatch.engine.requests import fit_request
from ppbatch.errors import PPBatchError
from ppbatch.io.stores.settings import PROVIDERS, settings_for
from tests.io.stores.server import KEY_ID, SECRET, TOKEN, assert_no_secret
from tests.io.stores.test_reading import fit, opened, readings
from tests.io.stores.test_writing import monitor, telemetry


def refusal(call, message):
    with pytest.raises(PPBatchError, match=message) as raised:
        call()
    error = raised.value
    while error is not None:
        assert_no_secret("".join(traceback.format_exception(error)) + repr(error))
        error = error.__cause__ or error.__context__


@pytest.mark.slow
def test_a_store_that_quotes_credentials(bucket):
    url = bucket.put("t.parquet", readings())
    bucket.server.fault = lambda sent: "deny" if sent.method != "HEAD" else None
    refusal(lambda: fit(bucket, url), "access is denied")
    refusal(lambda: fit(bucket, bucket.url), r"Denied to \*\*\* with \*\*\*")
    refusal(lambda: fit(bucket, readings(), output=url), r"Denied to \*\*\* with \*\*\*")


@pytest.mark.slow
@pytest.mark.parametrize(
    "spelled",
    [
        f"s3://{KEY_ID}:{SECRET}@BUCKET/t.parquet",
        f"s3://{KEY_ID}@BUCKET/t.parquet",
        f"s3://BUCKET/t.parquet?X-Amz-Security-Token={TOKEN}",
        f"s3://BUCKET?token={TOKEN}",
        f"https://{KEY_ID}:{TOKEN}@127.0.0.1:1/t.parquet",
    ],
)
def test_a_secret_in_a_url(bucket, spelled):
    url, given = spelled.replace("BUCKET", bucket.name), {"storage_options": bucket.options}
    refusal(lambda: fit(bucket, url), "A URL")
    refusal(lambda: fit(bucket, readings(), output=url), "A URL")
    refusal(lambda: fit(bucket, readings(), work_dir=url), "a URL")
    refusal(lambda: ppbatch.report(readings(), "v", output=url, **given), "A URL")
    refusal(lambda: monitor(telemetry(0, 1), past=url, **given), "A URL")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"aws_regoin": "x"}, "Did you mean 'aws_region'"),
        ({SECRET: "x"}, "Unknown storage option"),
        ({"account_name": "x"}, "applies to none"),
        ({"aws_secret_access_key": None}, "needs both"),
        ({"aws_endpoint_url": f"http://{KEY_ID}:{TOKEN}@127.0.0.1:1"}, "without credentials"),
        ({"aws_allow_http": "false"}, "allow_http forbids"),
        ({"timeout": TOKEN}, "such as 30s"),
    ],
)
def test_mistaken_settings(bucket, changes, message):
    url, options = bucket.put("t.parquet", readings()), bucket.options | changes
    refusal(lambda: ppbatch.fit(url, "v", storage_options=options), message)


@pytest.mark.slow
def test_no_repr_shows_a_secret(bucket):
    url = bucket.put("t.parquet", readings())
    assert_no_secret(repr(fit_request(url, "v", "k", {"storage_options": bucket.options})))
    assert_no_secret(repr(opened(bucket, url, 1000)))


@pytest.mark.slow
def test_a_flag_without_its_sign_is_not_repeated(command):
    done = command("fit", "t.csv", "--storage-option", "aws_secret_access_key", SECRET)
    assert (done.returncode, "KEY=VALUE" in done.stderr) == (2, True)
    assert_no_secret(done.stderr)


@pytest.mark.parametrize("function", [ppbatch.fit, ppbatch.plot])
def test_options_without_a_store_are_refused(function):
    refusal(lambda: function([1, 2, 4], storage_options={"aws_session_token": TOKEN}), "applies to none")
    refusal(lambda: function([1, 2, 4], storage_options=TOKEN), "takes a dict")


def test_settings_of_google_and_azure_become_pyarrows_arguments():
    def arguments(scheme, **options):
        found = PROVIDERS[scheme].arguments(settings_for(scheme, options)[0])
        return {name: value for name, value in found.items() if isinstance(value, str)}

    google = arguments("gs", google_base_url="http://127.0.0.1:1", bearer_token="t")
    assert google == {"access_token": "t", "scheme": "http", "endpoint_override": "127.0.0.1:1"}
    azure = arguments("az", account_name="a", sas_token="sig=s", azure_endpoint="http://127.0.0.1:1/a")
    assert (azure["sas_token"], azure["blob_storage_authority"]) == ("?sig=s", "127.0.0.1:1")


@pytest.mark.slow
def test_a_local_run_loads_no_client(tmp_path):
    readings().write_parquet(tmp_path / "t.parquet")
    script = "import sys, ppbatch; ppbatch.fit('t.parquet', 'v', output='o.csv'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).split()
    assert "ppbatch.io.locations" in loaded
    assert not [name for name in loaded if name.startswith(("ppbatch.io.stores", "pyarrow.fs"))]
