# Any image with Python 3.11 or later and its venv module.
ARG BASE_IMAGE=python:3.12-slim

# A stage of its own, so that the libraries are installed again only when their list changes.
FROM ${BASE_IMAGE} AS requirements
COPY pyproject.toml /source/
# Matplotlib draws only the study's figures.
RUN python3 -c "import tomllib; \
project = tomllib.load(open('/source/pyproject.toml', 'rb'))['project']; \
wanted = project['dependencies'] + project['optional-dependencies']['mqtt']; \
print(*(line for line in wanted if not line.startswith('matplotlib')), sep='\n')" > /requirements.txt

FROM ${BASE_IMAGE} AS libraries
COPY --from=requirements /requirements.txt /
RUN python3 -m venv /opt/peerwatt \
    && /opt/peerwatt/bin/pip install --no-cache-dir --no-compile --quiet -r /requirements.txt \
    && cd /opt/peerwatt/lib/python3*/site-packages \
    && find numba numpy scipy cvxpy -name tests -prune -exec rm -r {} + \
    && rm -rf plotly/labextension plotly/package_data/widgetbundle.js /opt/peerwatt/share \
    && python3 -m compileall -q -x plotly/graph_objs .

FROM libraries AS wheel
COPY pyproject.toml /source/
COPY peerwatt /source/peerwatt
COPY Dockerfile /source/
RUN touch /source/README.md && /opt/peerwatt/bin/pip wheel --no-cache-dir --quiet --no-deps --wheel-dir /wheel /source

FROM ${BASE_IMAGE}
COPY --from=libraries /opt/peerwatt /opt/peerwatt
# The solver is compiled for a generic processor, so that it loads on any host of this architecture.
ENV PATH=/opt/peerwatt/bin:$PATH NUMBA_CPU_NAME=generic OPENBLAS_NUM_THREADS=1 PYTHONUNBUFFERED=1 \
    PEERWATT_FOLDER=/data PEERWATT_STATE=/state PEERWATT_OUT=/out
COPY --from=wheel /wheel /wheel
# New volumes take their mode from these folders, and the container may run as any user.
RUN pip install --no-cache-dir --quiet --no-index --no-deps /wheel/*.whl \
    && python -c "from peerwatt.agent.solvers.exact import warm_up; warm_up()" \
    && install -d -m 1777 /data /state /out
USER 10001:10001
WORKDIR /data
HEALTHCHECK --interval=60s --timeout=30s --start-period=120s CMD ["peerwatt", "status", "--check"]
ENTRYPOINT ["peerwatt"]
CMD ["agent"]
