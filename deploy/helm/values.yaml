# bundled:   a scheduler and workers that stay up, shared by the release's runs.
# ephemeral: each run has its own scheduler and workers, which go when it ends.
# external:  the runs use the scheduler at scheduler.address.
# operator:  each one-off job is a DaskJob of the Dask operator. Schedules are as in ephemeral.
mode: bundled

image:
  repository: itr-dask
  tag: "" # Default: the chart's appVersion.
  pullPolicy: IfNotPresent
  pullSecrets: [] # Names of Secrets.

# A step is the text of a job file. Text, because Helm would read a column called y, or an arm
# called No, as a boolean. In it, {date} and {time} stand for those of the run.
schedules: {}
#   weekly:
#     schedule: "0 2 * * 0" # Five cron fields, in numbers.
#     timeZone: Etc/UTC
#     suspend: false
#     failOnRefusal: false # Whether a refused promotion stops the run, and fails its Job.
#     steps:
#       - |
#         command: retrain
#         ...

# One-off jobs: a name, and either one step or {steps, failOnRefusal}.
# For example: --set-file jobs.train=train.yaml
jobs: {}

# Short for a schedule called retrain, whose one step is the job.
retrain:
  schedule: ""
  timeZone: Etc/UTC
  suspend: false
  job: ""

# The three roles. Each also takes the values at the end of this file, for its own pods.
scheduler:
  address: "" # For mode external: tcp://HOST:PORT or tls://HOST:PORT.
  cpu: 1
  memory: 2Gi
  resources: {} # Requests and limits. Both default to cpu and memory.

worker:
  replicas: 2
  threads: 2 # Dask's threads, and the container's CPUs.
  memory: 8Gi # Dask's memory limit, and the container's.
  resources: {}
  # Where a worker keeps rows that do not fit in its memory. Default: an emptyDir.
  scratch:
    sizeLimit: "" # Of the emptyDir, such as 100Gi.
    volume: {} # Another kind of volume, such as {ephemeral: {volumeClaimTemplate: ...}}.

# The pod that runs the steps.
client:
  cpu: 1
  memory: 4Gi
  resources: {}
  retries: 2 # After a failed run. Wrong input is never retried, and an eviction costs none.
  deadlineSeconds: 43200 # Ends a run that hangs, which would block every later one.
  ttlSecondsAfterFinished: null # How long a finished Job stays.

# How long to wait for a silent worker, and for the cluster to come up.
timeoutSeconds: 300

storage:
  # A Secret whose keys become variables in every pod, such as AWS_ACCESS_KEY_ID.
  credentialsSecret: ""
  # An existing PersistentVolumeClaim for every pod. Across nodes it must be ReadWriteMany.
  claim: ""
  mountPath: /data

tls:
  # A Secret with ca.crt, tls.crt and tls.key. With it, Dask refuses plain connections.
  secret: ""

# Both are on port 8787, without a password or TLS.
metrics:
  enabled: false # /metrics on the scheduler and each worker, for Prometheus.
dashboard:
  enabled: false # Dask's, on the scheduler.

networkPolicy:
  # Whoever reaches a Dask scheduler or worker can run any code on it.
  enabled: true
  # NetworkPolicy peers that may reach the scheduler, besides the release's own pods.
  allowFrom: []
  # Peers that may reach port 8787, such as Prometheus.
  allowHttpFrom: []

# For every pod.
env: {}
serviceAccountName: ""

# For every pod. A role's own labels, annotations and volumes add to these.
podLabels: {}
podAnnotations: {}
extraVolumes: []
extraVolumeMounts: []

# For every pod. A role's own take the place of these.
nodeSelector: {}
affinity: {}
tolerations: []
priorityClassName: ""
