"""What an API server would object to, as far as that can be told without one."""

import json
import re
from functools import cache

import yaml
from jsonschema import Draft202012Validator

from tests.deploy.chart import TOOLS, mappings, pod_specs

KUBERNETES_VERSIONS = ("1.31", "1.37")
# The published schemas take any string for these fields.
ENUMS = {
    "action": {"FailJob", "FailIndex", "Ignore", "Count"},
    "concurrencyPolicy": {"Allow", "Forbid", "Replace"},
    "fsGroupChangePolicy": {"Always", "OnRootMismatch"},
    "imagePullPolicy": {"Always", "IfNotPresent", "Never"},
    "operator": {"In", "NotIn", "Exists", "DoesNotExist", "Equal"},
    "policyTypes": {"Ingress", "Egress"},
    "protocol": {"TCP", "UDP", "SCTP"},
    "restartPolicy": {"Always", "OnFailure", "Never"},
    "type": {"ClusterIP", "Recreate", "RollingUpdate", "RuntimeDefault", "DisruptionTarget"},
}


def objections(manifest):
    return [*_schema_errors(manifest), *_enum_errors(manifest), *_name_errors(manifest)]


def _schema_errors(manifest):
    if manifest["kind"] == "DaskJob":
        # The operator's schema leaves out the three fields that every object has.
        checks = [(_dask_job_schema(), {"spec": manifest["spec"]})]
        parts = [("core.v1.PodSpec", spec) for spec in pod_specs(manifest)]
    else:
        group, _, version = manifest["apiVersion"].rpartition("/")
        checks = []
        parts = [(f"{group.split('.')[0] or 'core'}.{version}.{manifest['kind']}", manifest)]
    for version in KUBERNETES_VERSIONS:
        for name, part in parts:
            checks.append((_definitions(version) | {"$ref": f"#/$defs/io.k8s.api.{name}"}, part))
    for schema, part in checks:
        for error in Draft202012Validator(schema).iter_errors(part):
            yield f"{error.json_path}: {error.message}"


@cache
def _definitions(version):
    return {"$defs": json.loads((TOOLS / f"kubernetes-{version}.json").read_text())["$defs"]}


@cache
def _dask_job_schema():
    definition = yaml.load((TOOLS / "daskjob.yaml").read_text(), yaml.CSafeLoader)
    schema = definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
    # An API server drops the fields that the schema does not name.
    for node in list(mappings(schema)):
        if node.get("type") == "object" and "properties" in node:
            node.setdefault("additionalProperties", False)
    return schema


def _enum_errors(manifest):
    for node in mappings(manifest):
        for field in node.keys() & ENUMS.keys():
            given = node[field] if isinstance(node[field], list) else [node[field]]
            if not set(given) <= ENUMS[field]:
                yield f"{field} cannot be {node[field]}"


def _name_errors(manifest):
    name = manifest["metadata"]["name"]
    longest = {"CronJob": 52, "DaskJob": 53}.get(manifest["kind"], 63)
    if len(name) > longest or not re.fullmatch("[a-z]([-a-z0-9]*[a-z0-9])?", name):
        yield f"a {manifest['kind']} cannot be called {name}"
