DO $$
DECLARE
    unnamed text[] := ARRAY(
        SELECT fingerprint FROM stepwell.definitions
        WHERE NOT EXISTS (SELECT FROM stepwell.runs WHERE runs.fingerprint = definitions.fingerprint)
        LIMIT 1000
    );
BEGIN
    IF cardinality(unnamed) > 0 THEN
        -- A write that is under way may have found its definition here, and be about to name it.
        SET LOCAL lock_timeout = '2s';
        LOCK TABLE stepwell.definitions IN SHARE ROW EXCLUSIVE MODE;
        DELETE FROM stepwell.definitions
        WHERE fingerprint = ANY (unnamed)
          AND NOT EXISTS (SELECT FROM stepwell.runs WHERE runs.fingerprint = definitions.fingerprint);
    END IF;
END
$$;
