"""The files in deploy/, against the real tools where those are installed."""

import json
import re
import shutil
import subprocess
import tomllib
from urllib.parse import urlencode

import pytest
import yaml

from ngarch.daemon._service.metrics import SYMBOL_GAUGES, Metrics
from ngarch.daemon._service.settings import Settings, read_settings
from ngarch.replay._feeds.relay import Relay
from ngarch.replay._options import FeedOptions
from tests import gateways
from tests.processes import Daemon, Process, free_endpoint, free_port, http_get, until
from tests.support import ROOT, market

DEPLOY = ROOT / "deploy"
RULES = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def run(name, *arguments):
    done = subprocess.run([tool(name), *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.process
@pytest.mark.parametrize("name", ["ngarch", "ngarch-feed", "ngarch-web"])
def test_the_unit_is_valid_and_hardened(tmp_path, name):
    unit, template = tmp_path / f"{name}@main.service", DEPLOY / f"systemd/{name}@.service"
    unit.write_text(template.read_text().replace("/opt/ngarch/bin/ngarch", "/bin/sh"))
    assert unit.name not in run("systemd-analyze", "verify", unit)  # It only warns of a bad line.
    assert "Overall exposure" in run(
        "systemd-analyze", "security", "--offline=true", "--threshold=25", unit
    )


@pytest.mark.process
def test_every_alert_passes_its_promtool_test():
    tests = DEPLOY / "prometheus/alerts.test.yml"
    assert "SUCCESS" in run("promtool", "test", "rules", tests)
    assert "SUCCESS" in run("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")
    assert all(rule["alert"] in tests.read_text() for rule in RULES)


@pytest.mark.process
def test_every_query_finds_series_in_a_real_prometheus(tmp_path):
    command, quotes, address = (tool("prometheus"),), free_endpoint(), f"127.0.0.1:{free_port()}"
    panels = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    queries = [query.replace("$__rate_interval", "20s") for query in queries]  # As Grafana would.
    # As a bool, an alert's comparison gives a series whether or not it is firing.
    queries += [re.sub(r" (==|<|>) ", r" \1 bool ", rule["expr"]) for rule in RULES]

    def finds(query):
        status, body = http_get(f"http://{address}/api/v1/query?{urlencode({'query': query})}")
        assert status != 400, query
        return status == 200 and json.loads(body)["data"]["result"]

    shutil.copytree(DEPLOY / "prometheus", tmp_path, dirs_exist_ok=True)
    relay = "--quotes", free_endpoint(), "--metrics", f"127.0.0.1:{(port := free_port())}"
    with (
        Daemon(quotes) as daemon,
        Process("replay", "heston", "--quotes", quotes),
        gateways.Deribit(market()) as gateway,
        Process("feed", *gateway.arguments, *relay),
    ):
        settings = yaml.safe_load((config := tmp_path / "prometheus.yml").read_text())
        settings["global"]["scrape_interval"] = "1s"
        del settings["scrape_configs"][1]["dns_sd_configs"]
        for job, target in zip(
            settings["scrape_configs"], (daemon.address, f"127.0.0.1:{port}"), strict=True
        ):
            job["static_configs"] = [{"targets": [target]}]
        config.write_text(yaml.safe_dump(settings))
        flags = (
            f"--config.file={config}",
            f"--storage.tsdb.path={tmp_path}/data",
            f"--web.listen-address={address}",
        )
        with Process(*flags, command=command):
            until(lambda: finds("rate(ngarch_ticks_fitted_total[1m]) > 0"))
            until(lambda: finds("rate(ngarch_vendor_quotes_total[1m])"))
            assert [query for query in queries if not finds(query)] == []


def test_the_examples_hold_real_settings():
    assert read_settings(DEPLOY / "systemd/main.toml", {}) == Settings()
    compose = yaml.safe_load((DEPLOY / "container/compose.yaml").read_text())
    _, shards, proxy, *_ = yaml.safe_load_all((DEPLOY / "kubernetes/ngarch.yaml").read_text())
    pod = {
        each["name"]: each.get("value", "x")
        for each in shards["spec"]["template"]["spec"]["containers"][0]["env"]
    }
    del pod["PART"], pod["NGARCH_CACHE_DIR"]
    for variables in (compose["services"]["daemon"]["environment"], pod):
        values = {name.removeprefix("NGARCH_").lower(): value for name, value in variables.items()}
        values["quotes"] = values["quotes"].replace("${SOURCE:-replay}", "replay")
        assert values.pop("checkpoint").startswith("/var/lib/ngarch/")  # The image's own folder.
        assert Settings.parse(values).publish == "tcp://0.0.0.0:5556"
    count = shards["spec"]["replicas"]
    serve, relay = (each["spec"]["template"]["spec"]["containers"][0] for each in (shards, proxy))
    assert serve["args"] == ["serve", f"--part=$(PART)/{count}"]
    assert sum(each.startswith("--shard") for each in relay["args"]) == count


def test_the_dashboards_rates_follow_the_scrape_interval():
    windows = re.findall(r"\brate\([^[]*\[(.*?)\]", (DEPLOY / "grafana/dashboard.json").read_text())
    assert set(windows) == {"$__rate_interval"}
    (source,) = yaml.safe_load((DEPLOY / "grafana/datasource.yml").read_text())["datasources"]
    prometheus = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    assert source["jsonData"]["timeInterval"] == prometheus["global"]["scrape_interval"]


def test_a_pod_has_time_to_compile_and_a_writable_copy_of_the_images_cache():
    _, shards, *_ = yaml.safe_load_all((DEPLOY / "kubernetes/ngarch.yaml").read_text())
    pod = shards["spec"]["template"]["spec"]
    (copier,) = pod["initContainers"]
    (daemon,) = pod["containers"]
    (mount,) = copier["volumeMounts"]
    shipped = re.findall(r"NGARCH_CACHE_DIR=(\S+)", (DEPLOY / "container/Dockerfile").read_text())
    assert copier["image"] == daemon["image"]
    assert copier["command"][-2:] == [f"{shipped[-1]}/.", mount["mountPath"]]
    assert {"name": mount["name"], "emptyDir": {}} in pod["volumes"]
    assert mount in daemon["volumeMounts"]
    assert {"name": "NGARCH_CACHE_DIR", "value": mount["mountPath"]} in daemon["env"]
    probe = daemon["startupProbe"]
    assert probe["periodSeconds"] * probe["failureThreshold"] >= 600


def test_the_container_pins_every_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    needed = project["dependencies"] + extras["feeds"] + extras["web"]
    pinned = (DEPLOY / "container/requirements.txt").read_text()
    assert [name for name in needed if f"\n{name.partition('>')[0]}==" not in pinned] == []


def test_every_metric_and_alert_is_in_the_manual():
    manual = (ROOT / "docs/operations.md").read_text()
    names = [
        family.name for family in (*Metrics().collect(), *Relay(None, FeedOptions()).collect())
    ]
    names += [*SYMBOL_GAUGES, *(rule["alert"] for rule in RULES)]
    assert [name for name in names if name not in manual] == []
