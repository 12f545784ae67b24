SELECT name FROM stepwell.migrations;
