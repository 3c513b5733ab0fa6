-- The order number, mended by a row that both write.
-- The conflict over a row that is absent becomes one over a row that exists.
--
-- expect si postgres:level=repeatable-read => clean
-- expect 2pl:level=read-committed postgres:level=read-committed => holds

create table orders (id int primary key, number int not null);
insert into orders values (1, 100);
create table numbering (name text primary key, used boolean not null);
insert into numbering values ('orders', true);

client c2;
begin;
update numbering set used = true where name = 'orders';
select max(number) into :highest from orders;
insert into orders values (2, :highest + 1);
commit;

client c3;
begin;
update numbering set used = true where name = 'orders';
select max(number) into :highest from orders;
insert into orders values (3, :highest + 1);
commit;

invariant numbers_differ: select count(distinct number) = count(*) from orders;
