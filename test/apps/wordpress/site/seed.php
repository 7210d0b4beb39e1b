<?php
define('WP_INSTALLING', true);
$_SERVER['HTTP_HOST'] = substr(getenv('SITE_ORIGIN'), strlen('http://'));
require __DIR__ . '/wp-load.php';
require ABSPATH . 'wp-admin/includes/upgrade.php';

wp_install('The Pantry', 'admin', 'admin@example.test', true, '', wp_generate_password());
$wp_rewrite->set_permalink_structure('/%postname%/');
update_option('posts_per_page', 5);
delete_option('rewrite_rules');

foreach (['Alice', 'Bob'] as $name) {
    wp_insert_user([
        'user_login' => $name,
        'user_pass' => "password-of-$name",
        'user_email' => "$name@example.test",
        'role' => 'editor',
    ]);
}

function publish($title, $fields = [])
{
    $content = "<p>All about $title.</p>";
    wp_insert_post($fields + ['post_title' => $title, 'post_content' => $content, 'post_status' => 'publish', 'post_author' => 1]);
}

publish('About', ['post_type' => 'page']);
publish('Locked', ['post_password' => 'open-sesame', 'post_content' => '<p>The family recipe.</p>']);
foreach (['Apples', 'Bread', 'Cheese', 'Dates', 'Eggs'] as $title) {
    publish($title);
}
