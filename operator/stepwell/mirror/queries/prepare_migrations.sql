-- Holds other operators off until this transaction ends.
SELECT pg_advisory_xact_lock(hashtext('stepwell.migrations'));

-- IF NOT EXISTS would need the right to create schemas, even where an administrator has made this one.
DO $$
BEGIN
    IF to_regnamespace('stepwell') IS NULL THEN
        CREATE SCHEMA stepwell;
    END IF;
    IF to_regclass('stepwell.migrations') IS NULL THEN
        CREATE TABLE stepwell.migrations (name text PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now());
    END IF;
END
$$;
