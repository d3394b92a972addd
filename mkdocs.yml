site_name: vqs-cirq
use_directory_urls: false
exclude_docs: site/*.py
hooks: [docs/site/hooks.py]
extra_css: [site/style.css]
theme:
  name: material
  font: false # The site fetches nothing, so it also reads from a folder.
  features: [content.code.copy, navigation.footer]
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.highlight
  - toc: { permalink: true, toc_depth: 3 }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/site/hooks.py:RuntimeDocstrings]
            docstring_section_style: list
            docstring_options: { warnings: false, returns_multiple_items: false, returns_named_value: false }
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
nav:
  - Home: index.md
  - when-to-use.md
  - first-simulation.md
  - inputs.md
  - states.md
  - scans.md
  - equations.md
  - growth.md
  - compression.md
  - mixed-chains.md
  - lattices.md
  - tensor-networks.md
  - ground-states.md
  - spectra.md
  - accuracy.md
  - on-the-device.md
  - one-circuit.md
  - compiler.md
  - devices.md
  - google-hardware.md
  - qiskit-backends.md
  - offline.md
  - deep-circuits.md
  - calibration-and-mitigation.md
  - file-formats.md
  - api.md
  - benchmarks.md
  - from-qiskit.md
  - architecture.md
  - extending.md
