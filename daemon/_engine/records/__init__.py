"""What each stage knows of a chain. Any stage may read these records; only its owner writes one."""
