"""The event loop that joins the service to sockets, a clock and a store."""
