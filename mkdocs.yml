site_name: itr-dask
site_description: Decide who should get which treatment
# Plain file names, so that the site also opens from a folder.
use_directory_urls: false
exclude_docs: "*.py"
theme:
  name: readthedocs
  # It would load from another host.
  highlightjs: false
extra_css: [site.css]
markdown_extensions:
  - toc: {permalink: true}
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Overview: index.md
  - Guides:
      - guides/trial.md
      - guides/colon.md
      - guides/observational.md
      - guides/production.md
  - Your study:
      - designs.md
      - outcomes.md
      - doses.md
      - regimes.md
      - input-files.md
      - question.md
  - The result:
      - results.md
      - report.md
      - warnings.md
      - troubleshooting.md
  - Using a rule:
      - scoring.md
      - retraining.md
  - Running jobs:
      - commands.md
      - python.md
      - cluster.md
      - kubernetes.md
  - The methods:
      - The default method: auto.md
      - methods.md
      - estimation.md
      - benchmarks.md
  - Reference:
      - Command line: reference/cli.md
      - Python interface: reference/python.md
      - glossary.md
      - formats.md
      - development.md
