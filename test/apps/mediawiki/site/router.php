<?php
// Short URLs: /wiki/Title goes to index.php.
if (!str_starts_with($_SERVER['REQUEST_URI'], '/wiki/')) {
    return false;
}
$_SERVER['SCRIPT_NAME'] = $_SERVER['PHP_SELF'] = '/index.php';
chdir($_SERVER['DOCUMENT_ROOT']);
require 'index.php';
