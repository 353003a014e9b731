"""What users call: it joins files to learning, applying and reports."""
