name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 5 * * 1"

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.event_name }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    name: ${{ matrix.command }} on ${{ matrix.python }}
    if: github.event_name != 'schedule'
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", command: .ci/run }
          - { python: "3.11", command: make test-lowest }
          # The newest that Great Expectations supports.
          - { python: "3.14", command: make test }
    # .ci/run installs Debian's Chromium as root. --init reaps the processes that tests kill.
    container:
      image: python:${{ matrix.python }}
      options: --init
    steps:
      - uses: actions/checkout@v4
      - run: ${{ matrix.command }}

  newest:
    name: The newest versions of the dependencies
    if: github.event_name == 'schedule'
    runs-on: ubuntu-latest
    timeout-minutes: 60
    container:
      image: python:3.14
      options: --init
    steps:
      - uses: actions/checkout@v4
      - run: make test-newest
