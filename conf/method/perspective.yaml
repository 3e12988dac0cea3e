name: perspective
