# For teams with a work pool. Install keepworth where the pool's workers run, set the pool's name and the paths, then:
#
#     prefect deploy --prefect-file flows/prefect.yaml --all
#
# The flow comes from the installed package, so there is no code to pull. Its parameters are the options of
# `keepworth nightly`. Give absolute paths.
name: keepworth

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /

deployments:
  - name: nightly
    entrypoint: keepworth_flows.nightly.nightly
    concurrency_limit: 1
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
    parameters:
      export: /srv/keepworth/exports/*
      out: /srv/keepworth/reports
      overrides: []
    work_pool:
      name: keepworth
      job_variables:
        env:
          DO_NOT_TRACK: "1"
          PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
          PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS: "false"
          OPENBLAS_NUM_THREADS: "1"
