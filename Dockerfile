# One image for the scheduler, the workers and the jobs, which must all have the same version.
ARG BASE=python:3.11.14-slim-bookworm
FROM ${BASE}

RUN groupadd --gid 10001 itr && useradd --uid 10001 --gid itr --create-home itr \
    && python -m venv /opt/itr
ENV PATH=/opt/itr/bin:$PATH PYTHONUNBUFFERED=1

# The same library without 600 MB of GPU code. It takes the place of xgboost in the package's own
# requirements, so that pip never installs both, and `pip check` passes.
ARG XGBOOST=xgboost-cpu
# Add delta, mlflow or r if the jobs need them.
ARG EXTRAS=excel,monitoring,s3

# The dependencies first, around an empty package, so that a change of the code keeps this layer.
WORKDIR /source
COPY pyproject.toml constraints.txt ./
RUN sed --in-place "s/\"xgboost>=/\"${XGBOOST}>=/" pyproject.toml \
    && mkdir itr_dask && touch itr_dask/__init__.py README.md \
    && pip install --no-cache-dir --constraint constraints.txt ".[${EXTRAS}]"

COPY README.md ./
COPY itr_dask itr_dask
RUN pip install --no-cache-dir --no-deps --force-reinstall . && pip check

# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /home/itr
ENTRYPOINT ["itr"]
CMD ["--help"]
