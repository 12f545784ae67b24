INSERT INTO stepwell.migrations (name) VALUES ($1);
