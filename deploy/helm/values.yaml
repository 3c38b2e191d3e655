# bundled:  a scheduler and workers that stay up, shared by the release's jobs.
# external: the jobs use the scheduler at scheduler.address.
# operator: each job is a DaskJob, for which the Dask operator starts and removes a cluster.
mode: bundled

image:
  repository: itr-dask
  tag: "" # Default: the chart's appVersion.
  pullPolicy: IfNotPresent
  pullSecrets: [] # Names of Secrets.

# One-off jobs: a name, and the text of a job file. Text, because Helm would read a column called
# y, or an arm called No, as a boolean. For example: --set-file jobs.train=train.yaml
jobs: {}

retrain:
  schedule: "" # Five cron fields in numbers, such as "0 2 * * 0". Empty: no retraining.
  timeZone: Etc/UTC
  suspend: false
  job: "" # The text of a job file.

scheduler:
  address: "" # For mode external: tcp://HOST:PORT or tls://HOST:PORT.
  cpu: 1
  memory: 2Gi

worker:
  replicas: 2
  threads: 2 # Dask's threads, and the container's CPUs.
  memory: 8Gi # Dask's memory limit, and the container's.

# The pod that runs a job file.
client:
  cpu: 1
  memory: 4Gi
  retries: 2 # After a failed run. Wrong input is never retried.
  deadlineSeconds: 43200 # Ends a run that hangs, which would block every later retraining.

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

networkPolicy:
  # Whoever reaches a Dask scheduler or worker can run any code on it.
  enabled: true
  # NetworkPolicy peers that may reach the scheduler, besides the release's own pods.
  allowFrom: []

# For every pod.
env: {}
serviceAccountName: ""
nodeSelector: {}
tolerations: []
