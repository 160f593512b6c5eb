name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    name: ${{ matrix.command }}
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        command: [.ci/run, make test-lowest]
    # .ci/run installs Debian's Chromium as root. --init reaps the processes that tests kill.
    container:
      image: python:3.11
      options: --init
    steps:
      - uses: actions/checkout@v4
      - run: ${{ matrix.command }}
