"""What a person does to a running balancer, from the preview or the panel."""
