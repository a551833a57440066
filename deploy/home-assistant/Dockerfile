# The image of the repository's own Dockerfile. assemble.py puts that in front, as a stage of this name.
FROM peerwatt
ARG BUILD_VERSION BUILD_ARCH
LABEL io.hass.type="app" io.hass.version="${BUILD_VERSION}" io.hass.arch="${BUILD_ARCH}"
# The Supervisor's folders and options belong to root.
USER 0:0
ENV PEERWATT_FOLDER=/config PEERWATT_STATE=/config/state PEERWATT_OUT=/config/results
COPY run.py /run.py
ENTRYPOINT ["python", "/run.py"]
CMD []
