"""Ways to average and select models. Each takes one data set's design and returns estimates."""
