# The two deployments of `volbreak serve`, for a process work pool. See docs/scheduling.md.
# VOLBREAK_HOME must hold the home's absolute path when these are deployed.
name: volbreak

# The flows are imported from the worker's own installation, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: .

definitions:
  work_pool: &work_pool
    name: volbreak
    job_variables:
      env:
        DO_NOT_TRACK: "1"
        GX_ANALYTICS_ENABLED: "false"
        PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
        PREFECT_SERVER_ANALYTICS_ENABLED: "false"
  parameters: &parameters
    home: "{{ $VOLBREAK_HOME }}"

deployments:
  - name: pool
    entrypoint: volbreak.flows.pipeline:run_pipeline
    parameters: *parameters
    work_pool: *work_pool
    schedules:
      # An hour after the close in New York. Change both lines for another exchange.
      - cron: "0 17 * * 1-5"
        timezone: America/New_York

  - name: pool
    entrypoint: volbreak.flows.pipeline:reprocess
    parameters: *parameters
    work_pool: *work_pool
