# Any image with Python 3.11 or later and its venv module.
ARG BASE_IMAGE
# What the result runs on: the same Python in the same place, without what only the build needs.
ARG RUNTIME_IMAGE
# The defaults stand here because Compose 1.29 passes an unset variable as an empty one.
ARG BASE=${BASE_IMAGE:-python:3.12-slim}
ARG RUNTIME=${RUNTIME_IMAGE:-$BASE}

# A stage of its own, so that the libraries are installed again only when their list changes.
FROM ${BASE} AS requirements
COPY pyproject.toml /source/
# Matplotlib draws only the study's figures.
RUN python3 -c "import tomllib; \
project = tomllib.load(open('/source/pyproject.toml', 'rb'))['project']; \
wanted = project['dependencies'] + project['optional-dependencies']['mqtt']; \
print(*(line for line in wanted if not line.startswith('matplotlib')), sep='\n')" > /requirements.txt

# Pip works from outside, so that it stays out of the result.
FROM ${BASE} AS tools
ENV PIP="/opt/pip/bin/pip --no-cache-dir --quiet --python /opt/peerwatt/bin/python"
RUN python3 -m venv /opt/pip && python3 -m venv --without-pip /opt/peerwatt

FROM tools AS libraries
COPY --from=requirements /requirements.txt /
# Of cvxpy's solvers only Clarabel is used, and of Plotly only its script. The last line fails if a release needs more.
RUN $PIP install --no-compile -r /requirements.txt \
    && $PIP uninstall --yes highspy joblib narwhals osqp scs setuptools sparsediffpy \
    && cd /opt/peerwatt/lib/python3*/site-packages \
    && find numba numpy scipy cvxpy -name tests -prune -exec rm -r {} + \
    && rm -rf plotly/graph_objs plotly/validators plotly/labextension plotly/package_data/widgetbundle.js \
        /opt/peerwatt/share \
    && python3 -m compileall -q . \
    && /opt/peerwatt/bin/python -c "import cvxpy, plotly.offline; plotly.offline.get_plotlyjs(); \
cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(cvxpy.Variable(2)))).solve('CLARABEL')"

FROM tools AS package
COPY pyproject.toml Dockerfile /source/
COPY peerwatt /source/peerwatt
# Bytecode holds file times, and would make an unchanged package compile its solver again below.
RUN touch /source/README.md && $PIP install --no-compile --no-deps --no-warn-script-location --root /package /source

# Settings come first, because some storage drivers compare every file at every step.
FROM ${RUNTIME}
# The solver is compiled for a generic processor, so that it loads on any host of this architecture.
ENV PATH=/opt/peerwatt/bin:$PATH NUMBA_CPU_NAME=generic OPENBLAS_NUM_THREADS=1 PYTHONUNBUFFERED=1 \
    PEERWATT_FOLDER=/data PEERWATT_STATE=/state PEERWATT_OUT=/out
WORKDIR /data
HEALTHCHECK --interval=60s --timeout=30s --start-period=120s CMD ["peerwatt", "status", "--check"]
ENTRYPOINT ["peerwatt"]
CMD ["agent"]
COPY --from=libraries /opt/peerwatt /opt/peerwatt
COPY --from=package /package/opt/peerwatt /opt/peerwatt
# New volumes take their mode from these folders, and the container may run as any user.
RUN python -m compileall -q /opt/peerwatt/lib/python3*/site-packages/peerwatt \
    && python -c "from peerwatt.agent.solvers.exact import warm_up; warm_up()" \
    && install -d -m 1777 /data /state /out
USER 10001:10001
