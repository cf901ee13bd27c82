name: check

on:
  push:
  pull_request:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  quick:
    if: github.event_name != 'schedule'
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v7
        with: {fetch-depth: 0}  # some tests read the files of earlier releases from the history
      - uses: actions/setup-python@v7
        with: {python-version: "3.11", cache: pip, cache-dependency-path: constraints.txt}
      - run: bash .ci/run

  paper:
    if: github.event_name == 'schedule' || github.event_name == 'workflow_dispatch'
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with: {python-version: "3.11", cache: pip, cache-dependency-path: constraints.txt}
      - run: python run.py check
      - if: failure()
        uses: actions/upload-artifact@v7
        with: {name: recomputed, path: results/check-*}
