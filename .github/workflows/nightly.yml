# A campaign in four shards, each on a machine of its own, and a job that joins them.
# .ci/steps/nightly runs the steps named Fuzz and Merge under GNU parallel.
name: nightly

on:
  schedule:
    - cron: "17 3 * * *"
  workflow_dispatch:

permissions:
  contents: read

env:
  ENGINES: 2pl mvto mv2pl ssi occ:validate=all serial postgres:level=serializable mariadb:level=serializable
  LIMIT: --for 1h
  SEED: ${{ github.run_number }}
  SHARDS: 4

jobs:
  fuzz:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        shard: [0, 1, 2, 3]
    env:
      SHARD: ${{ matrix.shard }}
    steps:
      - uses: actions/checkout@v4
      - run: cargo install --locked --path .
      # A finding (exit 1) fails the merge job, which reports it once for all shards.
      - name: Fuzz
        run: |
          txplore fuzz $(printf -- '--engine %s ' $ENGINES) --seed "$SEED" $LIMIT \
            --shard "$SHARD/$SHARDS" --out "shard-$SHARD" || [ $? -eq 1 ]
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: shard-${{ matrix.shard }}
          path: shard-${{ matrix.shard }}
          overwrite: true

  merge:
    needs: fuzz
    if: ${{ !cancelled() }}
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - run: cargo install --locked --path .
      - uses: actions/download-artifact@v4
        with:
          pattern: shard-*
      - name: Merge
        run: txplore merge shard-* --out campaign --format md >> "$GITHUB_STEP_SUMMARY"
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: campaign
          path: campaign
          overwrite: true
