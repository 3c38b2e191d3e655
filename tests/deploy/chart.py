"""Run the real helm on the chart, and find things in what it renders."""

import json
import subprocess

import pytest
import yaml

from tests.processes import ROOT

CHART = ROOT / "deploy" / "helm"
TOOLS = ROOT / ".venv-chart"
HELM = TOOLS / "bin" / "helm"

needs_tools = pytest.mark.skipif(
    not (TOOLS / "installed-by").exists(),
    reason="needs helm and the schemas: run .ci/install-chart-tools",
)


def helm(*arguments, values):
    command = [HELM, *arguments, CHART, "--values", "-"]
    return subprocess.run(
        command, input=json.dumps(values), capture_output=True, text=True, timeout=60
    )


def render(values):
    run = helm("template", "trial", "--skip-tests", values=values)
    assert run.returncode == 0, run.stderr
    return [each for each in yaml.safe_load_all(run.stdout) if each]


def only(kind, objects):
    (found,) = [each for each in objects if each["kind"] == kind]
    return found


def mappings(tree):
    """Every mapping in a tree, at any depth."""
    if isinstance(tree, dict):
        yield tree
        tree = list(tree.values())
    if isinstance(tree, list):
        for branch in tree:
            yield from mappings(branch)


def pod_specs(objects):
    return [each for each in mappings(objects) if "containers" in each]


def pod_spec(container_name, objects):
    (spec,) = [s for s in pod_specs(objects) if s["containers"][0]["name"] == container_name]
    return spec


def containers(spec):
    return spec.get("initContainers", []) + spec["containers"]


def environment(container):
    return {each["name"]: each["value"] for each in container["env"] if "value" in each}
