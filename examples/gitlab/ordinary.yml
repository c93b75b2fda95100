# What the project runs when g2p did not start the pipeline: on a push, a
# schedule or by hand. Move the jobs of your present .gitlab-ci.yml here.
ordinary:
  script:
    - make test
