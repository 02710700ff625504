FROM python:3.11-slim-bookworm AS build
WORKDIR /src
RUN python -m venv /opt/motbounds
ENV PATH=/opt/motbounds/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1

# The dependencies come first, so that a change to the source does not install PyTorch again.
COPY pyproject.toml constraints.txt ./
RUN python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" \
        > requirements.txt \
    && pip install --constraint constraints.txt --requirement requirements.txt

COPY README.md LICENSE ./
COPY motbounds motbounds
COPY worker worker
COPY app app
RUN pip install --no-deps .
# Compiled here, so that a new container does not do it before its first job on many dates.
RUN python -P -m motbounds.solvers.lattice.kernels && python -P -m motbounds.solvers.lp.iterative

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --create-home motbounds && install -d -o motbounds -g motbounds /data
COPY --from=build /opt/motbounds /opt/motbounds
# On 0.0.0.0, `serve` needs MOTBOUNDS_API_KEYS, or MOTBOUNDS_ALLOW_ANONYMOUS=true.
ENV PATH=/opt/motbounds/bin:$PATH \
    MOTBOUNDS_HOST=0.0.0.0 \
    MOTBOUNDS_DATA_DIR=/data
USER 10001
WORKDIR /home/motbounds
EXPOSE 8000
ENTRYPOINT ["motbounds"]
CMD ["serve"]
