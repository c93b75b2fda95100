# Tests each patch set. With `vote = Verified` under [report], g2p votes on the result.
include:
  - local: .gitlab/gerrit.yml

verify:
  extends: .gerrit-change
  script:
    - make test # your build goes here
