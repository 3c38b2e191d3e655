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
      - guides/observational.md
      - guides/production.md
      - other-libraries.md
  - Help:
      - troubleshooting.md
      - warnings.md
      - glossary.md
  - Your data:
      - input-files.md
      - features.md
      - question.md
      - outcomes.md
      - designs.md
      - doses.md
      - regimes.md
  - The results:
      - results.md
      - patients-and-groups.md
      - explanations.md
      - report.md
  - Using a rule:
      - scoring.md
      - sql.md
  - The methods:
      - The default method: auto.md
      - methods.md
      - benchmarks.md
  - Running it:
      - commands.md
      - python.md
      - operations.md
      - storage.md
      - sizing.md
      - kubernetes.md
  - Reference:
      - Command line: reference/cli.md
      - Python interface: reference/python.md
      - formats.md
      - development.md
