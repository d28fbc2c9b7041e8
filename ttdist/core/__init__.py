"""What every layer needs: errors, types, files, text, settings and reductions."""
