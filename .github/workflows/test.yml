name: Test

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    container:
      image: rust:1.95-bookworm
      # Some tests make mount namespaces, and the guest is built in a chroot.
      options: --privileged --init
    steps:
      - uses: actions/checkout@v4
        with:
          # A test installs from a clone of the checkout, and Cargo cannot use a shallow one.
          fetch-depth: 0
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - name: Prepare the container
        run: |
          git config --global --add safe.directory '*'
          rustup component add clippy rustfmt
          .ci/setup system
      - run: .ci/run
