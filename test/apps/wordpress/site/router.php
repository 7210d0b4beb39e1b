<?php
// The rule of WordPress's .htaccess: whatever is not a file or a folder goes to index.php.
if (file_exists(__DIR__ . rawurldecode(explode('?', $_SERVER['REQUEST_URI'])[0]))) {
    return false;
}
$_SERVER['SCRIPT_NAME'] = $_SERVER['PHP_SELF'] = '/index.php';
$_SERVER['SCRIPT_FILENAME'] = __DIR__ . '/index.php';
unset($_SERVER['PATH_INFO']);
require __DIR__ . '/index.php';
