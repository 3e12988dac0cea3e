name: tuned
