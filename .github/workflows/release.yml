name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  test:
    uses: ./.github/workflows/test.yml

  build:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    container:
      # The packages need the C library that they were built with, or a later one.
      image: rust:1.95-bookworm
      # buildah mounts its own storage.
      options: --privileged
    env:
      DEBFULLNAME: ${{ vars.DEBFULLNAME }}
      DEBEMAIL: ${{ vars.DEBEMAIL }}
      XDG_CACHE_HOME: /var/cache
      CROSS_RUSTC: /var/cache/gaugewatch/cross/rustc
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - run: packaging/release-notes "$GITHUB_REF_NAME"
      - run: .ci/setup system cross
      - run: packaging/build-release target/dist
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: target/dist
          if-no-files-found: error

  draft:
    needs: [test, build]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: dist
      - name: Draft the release
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: |
          packaging/release-notes "$GITHUB_REF_NAME" >notes.md
          gh release create "$GITHUB_REF_NAME" --draft --verify-tag --notes-file notes.md dist/*
