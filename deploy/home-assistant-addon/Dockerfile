# Build it from the folder that `make addon` assembles, which has emu's source beside this file.
FROM python:3.11-slim-bookworm

COPY source /source
RUN pip install --no-cache-dir /source && rm -r /source
COPY run.py /run.py

ENV PYTHONUNBUFFERED=1
CMD ["python", "/run.py", "--supervisor", "http://supervisor", \
     "--data", "/data", "--config", "/config", "--secrets", "/tmp/emu"]
