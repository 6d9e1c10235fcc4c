"""What every layer uses: settings, errors and logs."""
