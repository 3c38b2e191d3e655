# One image for the scheduler, the workers and the jobs, which must all have the same version.
ARG BASE=python:3.11.14-slim-bookworm

FROM ${BASE} AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY itr_dask itr_dask
RUN python -m venv /opt/itr \
    && /opt/itr/bin/pip install --no-cache-dir --constraint constraints.txt ".[excel,s3]"

FROM ${BASE}
RUN groupadd --gid 10001 itr && useradd --uid 10001 --gid itr --create-home itr
COPY --from=build /opt/itr /opt/itr
ENV PATH=/opt/itr/bin:$PATH PYTHONUNBUFFERED=1
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /home/itr
ENTRYPOINT ["itr"]
CMD ["--help"]
